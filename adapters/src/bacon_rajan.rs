//! `bacon_rajan_cc`: reference counts and trial deletion, in two releases with one API.

macro_rules! adapter {
    ($module:ident, $release:ident, $abilities:expr) => {
        pub mod $module {
            use std::cell::RefCell;

            use gcdiff::{Abilities, Token};
            use $release::{Cc, Trace, Tracer};

            use crate::handles::{Field, Pointer};

            pub type Handle = Cc<Node>;

            pub struct Node {
                fields: RefCell<Vec<Field<Handle>>>,
                _token: Token,
            }

            impl Trace for Node {
                fn trace(&self, tracer: &mut Tracer) {
                    self.fields.borrow().iter().for_each(|(handle, _)| handle.trace(tracer));
                }
            }

            impl Pointer for Handle {
                fn abilities() -> Abilities {
                    $abilities
                }

                fn allocate(len: usize, token: Token) -> Self {
                    Cc::new(Node { fields: vec![(None, 0); len].into(), _token: token })
                }

                fn describe(&self) -> (usize, usize) {
                    (std::ptr::from_ref::<Node>(self).addr(), self.fields.borrow().len())
                }

                fn get(&self, index: usize) -> Field<Self> {
                    self.fields.borrow()[index].clone()
                }

                fn replace(&self, index: usize, value: Field<Self>) -> Field<Self> {
                    std::mem::replace(&mut self.fields.borrow_mut()[index], value)
                }

                fn collect() {
                    $release::collect_cycles();
                }
            }
        }
    };
}

adapter!(current, bacon_rajan_0_4, Abilities::new("bacon-rajan-0.4.0").drops().exact());
adapter!(known_bad, bacon_rajan_0_3, Abilities::new("bacon-rajan-0.3.1").drops().exact());
