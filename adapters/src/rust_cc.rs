//! `rust-cc`: reference counts and a cycle collector, with weak pointers, finalizers and cleaners.

macro_rules! adapter {
    ($module:ident, $release:ident, $name:literal) => {
        pub mod $module {
            use std::cell::{Cell, RefCell};

            use gcdiff::handles::{Field, Finalizer, Pointer};
            use gcdiff::{Abilities, Token};
            use $release::cleaners::Cleaner;
            use $release::weak::Weak;
            use $release::{Cc, Context, Finalize, Trace};

            use crate::fields::Link;

            /// The most that the crate documents for one object's count.
            const MOST_REFERRERS: usize = 16_382;
            /// An object of this length has its token dropped by a cleaner.
            const CLEANED_LEN: usize = 3;

            #[derive(Clone)]
            pub struct Handle(Cc<Node>);

            struct Node {
                fields: RefCell<Vec<Link<Handle, Weak<Node>>>>,
                downgrade: Option<fn(&Handle) -> Weak<Node>>,
                finalizer: Cell<Option<Finalizer<Handle>>>,
                cleaner: Cleaner,
                _token: Option<Token>,
            }

            // SAFETY: it traces each `Cc` that the node owns, once, and does nothing else.
            #[allow(unsafe_code)]
            unsafe impl Trace for Node {
                fn trace(&self, context: &mut Context) {
                    let fields = self.fields.borrow();
                    fields.iter().filter_map(Link::strong).for_each(|child| child.0.trace(context));
                    self.cleaner.trace(context);
                }
            }

            impl Finalize for Node {
                fn finalize(&self) {
                    self.finalizer.take().inspect(|finalizer| finalizer.run(self.get(0)));
                }
            }

            impl Node {
                fn get(&self, index: usize) -> Field<Handle> {
                    self.fields.borrow()[index].read(|weak| weak.upgrade().map(Handle))
                }
            }

            fn make(
                len: usize,
                downgrade: Option<fn(&Handle) -> Weak<Node>>,
                token: Token,
            ) -> Handle {
                let cleaner = Cleaner::new();
                let mut _token = Some(token);
                if let Some(token) = _token.take_if(|_| len == CLEANED_LEN) {
                    cleaner.register(|| drop(token));
                }
                let fields = vec![Link::ZERO; len].into();
                let finalizer = None.into();
                Handle(Cc::new(Node { fields, downgrade, finalizer, cleaner, _token }))
            }

            impl Pointer for Handle {
                fn abilities() -> Abilities {
                    let features = Abilities::new($name).weak().finalizers();
                    features.max_referrers(MOST_REFERRERS).drops().exact()
                }

                fn allocate(len: usize, token: Token) -> Self {
                    make(len, None, token)
                }

                fn allocate_weak(len: usize, token: Token) -> Self {
                    make(len, Some(|to| to.0.downgrade()), token)
                }

                fn describe(&self) -> (usize, usize) {
                    (std::ptr::from_ref::<Node>(&self.0).addr(), self.0.fields.borrow().len())
                }

                fn get(&self, index: usize) -> Field<Self> {
                    self.0.get(index)
                }

                fn set(&self, index: usize, value: Field<Self>) {
                    let link = Link::new(value, self.0.downgrade);
                    let old = std::mem::replace(&mut self.0.fields.borrow_mut()[index], link);
                    drop(old);
                }

                /// The crate finalizes every object once, so one that came back has had its turn.
                fn add_finalizer(&self, finalizer: Finalizer<Self>) {
                    self.0.clone().finalize_again();
                    self.0.finalizer.set(Some(finalizer));
                }

                fn collect() {
                    $release::collect_cycles();
                }
            }
        }
    };
}

adapter!(current, rust_cc_0_6, "rust-cc-0.6.2");
adapter!(known_bad, rust_cc_0_5, "rust-cc-0.5.0");
