# Ruby 4.0.6 crashes in Enumerator::Lazy#grep or grep_v with a block, if the pattern's === compacts the heap.
# Likely cause: lazy_grep_v_iter_proc keeps a pointer into its proc_entry across that call, and the entry moves.
pattern = proc do
  GC.verify_compaction_references(expand_heap: true, toward: :empty)
  false
end
[0].lazy.grep_v(pattern) { 1 }.to_a
