# Oj 3.14.2 crashes in a compaction while an Oj::Doc is alive.
require 'oj'
document = Oj::Doc.parse('')
GC.verify_compaction_references(toward: :empty, double_heap: true)
