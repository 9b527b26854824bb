# Ruby 3.1.2 reads a freed table if the block of transform_values! rehashes the hash. Run it with MALLOC_PERTURB_=165.
hash = (1..100).to_h { |number| [number, number] }
hash.transform_values! { hash.rehash }
