//! Code with placeholders, as a language file has it.

use serde::Deserialize;

/// The placeholders that hold inside `{{each}}` and `{{all}}`.
const OF_EACH: [&str; 3] = ["i", "n", "value"];

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Template(Vec<Part>);

#[derive(Clone, Debug)]
enum Part {
    Text(String),
    Placeholder(String),
    /// Once for each value, with this between.
    Repeated(&'static str, Template),
}

/// One spelling, or several.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Spellings(pub(super) Vec<Template>);

impl TryFrom<toml::Value> for Spellings {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let texts = match value {
            toml::Value::Array(texts) if !texts.is_empty() => texts,
            text => vec![text],
        };
        let parse = |text: &toml::Value| {
            text.as_str()
                .ok_or("expected a string, or a list of one or more")?
                .to_owned()
                .try_into()
        };
        texts.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }
}

impl Spellings {
    pub(super) fn nth(&self, style: usize) -> &Template {
        &self.0[style % self.0.len()]
    }
}

/// The text before the first placeholder, its name, and the text after it. Other braces are the language's own.
fn split(text: &str) -> Option<(&str, &str, &str)> {
    text.match_indices('{').find_map(|(start, _)| {
        let inner = text[start..].strip_prefix("{{")?;
        let (name, rest) =
            inner.split_at(inner.find(|c: char| !c.is_ascii_alphabetic() && c != '_')?);
        Some((&text[..start], name, rest.strip_prefix("}}").filter(|_| !name.is_empty())?))
    })
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let text = text.replace("\r\n", "\n");
        let mut rest = text.trim_end();
        let mut parts = Vec::new();
        let mut outer = None;
        while let Some((before, name, after)) = split(rest) {
            parts.push(Part::Text(before.into()));
            match (name, outer.take()) {
                ("each", None) => outer = Some((", ", std::mem::take(&mut parts))),
                ("all", None) => outer = Some(("", std::mem::take(&mut parts))),
                ("each" | "all", Some(_)) => {
                    return Err(format!("`{{{{{name}}}}}` cannot be inside another"));
                }
                ("end", None) => return Err("`{{end}}` ends no `{{each}}` or `{{all}}`".into()),
                ("end", Some((between, earlier))) => {
                    let inner = std::mem::replace(&mut parts, earlier);
                    parts.push(Part::Repeated(between, Self(inner)));
                }
                (_, open) => {
                    outer = open;
                    parts.push(Part::Placeholder(name.into()));
                }
            }
            rest = after;
        }
        parts.push(Part::Text(rest.into()));
        if outer.is_some() {
            Err("`{{each}}` or `{{all}}` has no `{{end}}`".into())
        } else {
            Ok(Self(parts))
        }
    }
}

impl Template {
    pub(super) fn is_blank(&self) -> bool {
        self.0.iter().all(|part| matches!(part, Part::Text(text) if text.trim().is_empty()))
    }

    pub(super) fn has(&self, placeholder: &str) -> bool {
        self.0.iter().any(|part| match part {
            Part::Text(_) => false,
            Part::Placeholder(name) => name == placeholder,
            Part::Repeated(_, inner) => inner.has(placeholder),
        })
    }

    /// `offered` has `values` if there is anything to repeat over.
    pub(super) fn check(&self, offered: &[&str]) -> Result<(), String> {
        self.0.iter().try_for_each(|part| match part {
            Part::Repeated(_, inner) if offered.contains(&"values") => {
                inner.check(&[offered, &OF_EACH].concat())
            }
            Part::Repeated(..) => {
                Err("there is nothing here for `{{each}}` or `{{all}}` to go through".into())
            }
            Part::Placeholder(name) if !offered.contains(&name.as_str()) => {
                let names: Vec<String> =
                    offered.iter().map(|name| format!("{{{{{name}}}}}")).collect();
                let known = if names.is_empty() { "none".into() } else { names.join(", ") };
                Err(format!("`{{{{{name}}}}}` is no placeholder here; it has {known}"))
            }
            _ => Ok(()),
        })
    }

    pub(super) fn fill(&self, given: &[(&str, &str)]) -> String {
        self.fill_over(&[], given)
    }

    /// Text of several lines is indented as far as the line that it goes into.
    pub(super) fn fill_over(&self, values: &[String], given: &[(&str, &str)]) -> String {
        let mut code = String::new();
        for part in &self.0 {
            match part {
                Part::Text(text) => code += text,
                Part::Placeholder(name) if name == "values" => code += &values.join(", "),
                Part::Placeholder(name) => {
                    let text =
                        given.iter().find(|(known, _)| known == name).map_or("", |(_, text)| text);
                    let line = &code[code.rfind('\n').map_or(0, |end| end + 1)..];
                    let indent = format!("\n{}", &line[..line.len() - line.trim_start().len()]);
                    code += &text.replace('\n', &indent);
                }
                Part::Repeated(between, inner) => {
                    let one = |(i, value): (usize, &String)| {
                        let (i, n) = (i.to_string(), (i + 1).to_string());
                        inner.fill_over(
                            values,
                            &[&[("i", &*i), ("n", &*n), ("value", &**value)], given].concat(),
                        )
                    };
                    code += &values.iter().enumerate().map(one).collect::<Vec<_>>().join(between);
                }
            }
        }
        code
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str) -> Template {
        text.to_owned().try_into().unwrap()
    }

    #[test]
    fn a_language_keeps_its_own_braces() {
        let template = parsed("{{{each}}[{{n}}] = {{{value}}}{{end}}} {{ }} {{1}}");
        assert_eq!(
            template.fill_over(&["a".into(), "b".into()], &[]),
            "{[1] = {a}, [2] = {b}} {{ }} {{1}}"
        );
    }

    #[test]
    fn a_body_is_indented_and_its_text_is_no_template() {
        let code =
            parsed("def {{name}}():\n    {{body}}").fill(&[("name", "f"), ("body", "a\n{{name}}")]);
        assert_eq!(code, "def f():\n    a\n    {{name}}");
    }
}
