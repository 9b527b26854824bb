# Ruby 3.1.2 aborts with "[BUG] try to mark T_NONE object" if compaction is switched on in mid-cycle.
GC.start(immediate_mark: false, immediate_sweep: false)
GC.auto_compact = true
GC.start
