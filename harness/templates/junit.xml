<?xml version="1.0" encoding="UTF-8"?>
{%- macro counts() %} tests="{{ tests.len() }}" failures="{{ self.count(TestResult::Failed) }}" errors="{{ self.count(TestResult::NotRun) }}" time="{{ "{:.3}"|format(self.seconds()) }}"{% endmacro %}
<testsuites name="gcdiff"{{ counts() }}>
<testsuite name="gcdiff {{ command }}"{{ counts() }} skipped="{{ self.count(TestResult::Skipped) }}">
<properties>
{%- for (name, value) in properties %}
<property name="{{ name }}" value="{{ self::legal(value) }}"/>
{%- endfor %}
</properties>
{%- for test in tests %}
<testcase classname="gcdiff.{{ command }}" name="{{ self::legal(test.name) }}" time="{{ "{:.3}"|format(test.seconds) }}">
{%- if test.result != TestResult::Passed %}
<{{ test.result.name() }} message="{{ self::legal(test.message) }}">{{ self::legal(test.details) }}</{{ test.result.name() }}>
{%- else if !test.details.is_empty() %}
<system-out>{{ self::legal(test.details) }}</system-out>
{%- endif %}
</testcase>
{%- endfor %}
</testsuite>
</testsuites>
