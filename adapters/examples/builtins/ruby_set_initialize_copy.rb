# Ruby 4.0.6 frees a Set's table twice if initialize_copy is given something that is no Set.
# Cause: set_i_initialize_copy frees the old table before RSET_TABLE checks the argument.
100.times do
  Set[0].__send__(:initialize_copy, 0)
rescue TypeError
end
GC.start
