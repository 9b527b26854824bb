//! `boa_gc`: mark and sweep, with weak pointers, ephemerons, weak maps and finalizers.

macro_rules! adapter {
    ($module:ident, $release:ident, $name:literal, $value_of_ephemeron:expr, $value_in_map:expr) => {
        pub mod $module {
            use std::cell::{Cell, RefCell};

            use gcdiff::handles::{Field, Finalizer, Pointer};
            use gcdiff::{Abilities, Token};
            use $release::{Ephemeron, Finalize, Gc, Trace, WeakGc, WeakMap, custom_trace};

            use crate::fields::Link;

            #[derive(Clone)]
            pub struct Handle(Gc<Node>);

            type Value = (Option<Gc<Node>>, i64);

            /// An ephemeron starts as the crate's own, and becomes a weak map when it is linked again.
            enum Entry {
                None,
                Ephemeron(Ephemeron<Node, Value>),
                Map(WeakGc<Node>, WeakMap<Node, Value>),
            }

            struct Node {
                fields: RefCell<Vec<Link<Handle, WeakGc<Node>>>>,
                entry: RefCell<Entry>,
                downgrade: Option<fn(&Handle) -> WeakGc<Node>>,
                finalizer: Cell<Option<Finalizer<Handle>>>,
                _token: Token,
            }

            // SAFETY: it marks each pointer that the node owns, as the derive would. No cell is borrowed
            // mutably while anything allocates.
            #[allow(unsafe_code)]
            unsafe impl Trace for Node {
                custom_trace!(this, mark, {
                    for link in this.fields.borrow().iter() {
                        link.strong().inspect(|child| mark(&child.0));
                        if let Link::Weak(weak) = link {
                            mark(weak);
                        }
                    }
                    match &*this.entry.borrow() {
                        Entry::None => {}
                        Entry::Ephemeron(ephemeron) => mark(ephemeron),
                        Entry::Map(key, map) => (mark(key), mark(map)).1,
                    }
                });
            }

            impl Finalize for Node {
                fn finalize(&self) {
                    self.finalizer.take().inspect(|finalizer| finalizer.run(self.get(0)));
                }
            }

            impl Node {
                fn get(&self, index: usize) -> Field<Handle> {
                    let of_ephemeron: fn(&Ephemeron<Node, Value>) -> Option<Value> =
                        $value_of_ephemeron;
                    let in_map: fn(&WeakMap<Node, Value>, &Gc<Node>) -> Option<Value> =
                        $value_in_map;
                    let (target, atom) = match (&*self.entry.borrow(), index) {
                        (Entry::None, _) => {
                            return self.fields.borrow()[index]
                                .read(|weak| weak.upgrade().map(Handle));
                        }
                        (Entry::Ephemeron(ephemeron), 0) => (ephemeron.key(), 0),
                        (Entry::Ephemeron(ephemeron), _) => {
                            of_ephemeron(ephemeron).unwrap_or_default()
                        }
                        (Entry::Map(key, _), 0) => (key.upgrade(), 0),
                        (Entry::Map(key, map), _) => {
                            key.upgrade().and_then(|key| in_map(map, &key)).unwrap_or_default()
                        }
                    };
                    (target.map(Handle), atom)
                }
            }

            fn make(
                len: usize,
                downgrade: Option<fn(&Handle) -> WeakGc<Node>>,
                _token: Token,
            ) -> Handle {
                let fields = vec![Link::ZERO; len].into();
                let entry = Entry::None.into();
                Handle(Gc::new(Node { fields, entry, downgrade, finalizer: None.into(), _token }))
            }

            impl Pointer for Handle {
                fn abilities() -> Abilities {
                    Abilities::new($name).weak().ephemerons().finalizers().drops().exact()
                }

                fn allocate(len: usize, token: Token) -> Self {
                    make(len, None, token)
                }

                fn allocate_weak(len: usize, token: Token) -> Self {
                    make(len, Some(|to| WeakGc::new(&to.0)), token)
                }

                fn allocate_ephemeron(token: Token) -> Self {
                    make(2, None, token)
                }

                fn describe(&self) -> (usize, usize) {
                    (std::ptr::from_ref::<Node>(&self.0).addr(), self.0.fields.borrow().len())
                }

                fn get(&self, index: usize) -> Field<Self> {
                    self.0.get(index)
                }

                fn set(&self, index: usize, value: Field<Self>) {
                    let link = Link::new(value, self.0.downgrade);
                    self.0.fields.borrow_mut()[index] = link;
                }

                fn set_ephemeron(&self, Self(key): &Self, (target, atom): Field<Self>) {
                    let value = (target.map(|Self(target)| target), atom);
                    let is_new = matches!(*self.0.entry.borrow(), Entry::None);
                    self.0.entry.replace(if is_new {
                        Entry::Ephemeron(Ephemeron::new(key, value))
                    } else {
                        let mut map = WeakMap::new();
                        map.insert(key, value);
                        Entry::Map(WeakGc::new(key), map)
                    });
                }

                fn add_finalizer(&self, finalizer: Finalizer<Self>) {
                    self.0.finalizer.set(Some(finalizer));
                }

                fn collect() {
                    $release::force_collect();
                }
            }
        }
    };
}

adapter!(
    current,
    boa_0_22,
    "boa-0.22.0",
    |ephemeron| ephemeron.value().map(|value| (*value).clone()),
    |map, key| map.get(key)?.value().map(|value| (*value).clone())
);
adapter!(older, boa_0_20, "boa-0.20.0", Ephemeron::value, WeakMap::get);
