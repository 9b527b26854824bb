//! A property test. If it fails, it prints a shrunk case.

// It fills freed memory, so that a use of that shows.
#[global_allocator]
static POISON: gcdiff::Poison = gcdiff::Poison;

#[test]
fn my_gc_is_sound() {
    gcdiff::Subject::of::<my_gc::Heap>().assert_sound(2000);
}
