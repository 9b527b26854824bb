# Ruby 4.0.6 crashes if a hash with a default proc is initialized again without one.
# Likely cause: the proc becomes nil, and the flag that says it is a proc stays set.
hash = Hash.new { 1 }
hash.__send__(:initialize)
hash.default(0)
