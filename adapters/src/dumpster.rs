//! `dumpster`: reference counts, and a search for cycles. Its finalizer is `Drop`, which does not see its object.

macro_rules! adapter {
    ($module:ident, $($heap:ident)::+, $abilities:expr, $collects_unasked:literal, $($trace:tt)*) => {
        pub mod $module {
            use std::sync::Mutex;

            use ::$($heap)::+::{Gc, collect, set_collect_condition};
            use gcdiff::handles::{Death, Field, Pointer};
            use gcdiff::{Abilities, Token};

            #[derive(Clone)]
            pub struct Handle(Gc<Node>);

            /// The heap of `sync` needs locks, and they do no harm in the other.
            struct Node {
                fields: Mutex<Vec<Field<Handle>>>,
                death: Mutex<Option<usize>>,
                _token: Token,
            }

            thread_local! {
                /// A `Death` cannot be sent to another thread, so an object has only its place here.
                static DEATHS: std::cell::RefCell<Vec<Option<Death<Handle>>>> = Default::default();
            }

            impl Node {
                fn fields(&self) -> std::sync::MutexGuard<'_, Vec<Field<Handle>>> {
                    self.fields.lock().expect("nothing panics with the lock")
                }
            }

            $($trace)*

            impl Drop for Node {
                fn drop(&mut self) {
                    let place = self.death.get_mut().ok().and_then(Option::take);
                    let take = |deaths: &std::cell::RefCell<Vec<_>>| deaths.borrow_mut().get_mut(place?).and_then(Option::take);
                    if let Ok(Some(death)) = DEATHS.try_with(take) {
                        Death::run(death, None);
                    }
                }
            }

            impl Pointer for Handle {
                fn abilities() -> Abilities {
                    $abilities.drops().exact()
                }

                fn allocate(len: usize, token: Token) -> Self {
                    if !$collects_unasked {
                        set_collect_condition(|_| false);
                    }
                    Self(Gc::new(Node { fields: vec![(None, 0); len].into(), death: None.into(), _token: token }))
                }

                fn describe(&self) -> (usize, usize) {
                    (Gc::as_ptr(&self.0).addr(), self.0.fields().len())
                }

                fn get(&self, index: usize) -> Field<Self> {
                    self.0.fields()[index].clone()
                }

                fn set(&self, index: usize, value: Field<Self>) {
                    let old = std::mem::replace(&mut self.0.fields()[index], value);
                    drop(old);
                }

                fn on_death(&self, death: Death<Self>) {
                    // By default, when it collects depends on all the cases before this one.
                    set_collect_condition(|_| gcdiff::host::wants_collection());
                    let place = DEATHS.with_borrow_mut(|deaths| {
                        while deaths.pop_if(|last| last.is_none()).is_some() {}
                        deaths.push(Some(death));
                        deaths.len() - 1
                    });
                    *self.0.death.lock().expect("nothing panics with the lock") = Some(place);
                }

                fn collect() {
                    collect();
                }
            }
        }
    };
}

/// The derive would do the same, but has no way to pass over the token.
macro_rules! accept {
    ($($generic:ident: $bound:path)?) => {
        fn accept$(<$generic: $bound>)?(&self, visitor: &mut V) -> Result<(), ()> {
            let fields = self.fields.try_lock().map_err(drop)?;
            fields.iter().flat_map(|(child, _)| child).try_for_each(|child| child.0.accept(visitor))
        }
    };
}

#[cfg(feature = "crates")]
fn with_destructors(name: &'static str) -> gcdiff::Abilities {
    gcdiff::Abilities::new(name).on_death().finalizers_may_allocate().collects_inside()
}

macro_rules! adapter_of_version_2 {
    ($module:ident, $heap:ident, $abilities:expr, $collects_unasked:literal) => {
        adapter!(
            $module,
            dumpster::$heap,
            $abilities,
            $collects_unasked,
            // SAFETY: it visits every field that can hold a `Gc`, always in the same order.
            #[allow(unsafe_code)]
            unsafe impl<V: ::dumpster::Visitor> ::dumpster::TraceWith<V> for Node {
                accept!();
            }
        );
    };
}

#[cfg(feature = "crates")]
macro_rules! trace_of_version_1 {
    () => {
        // SAFETY: as above.
        #[allow(unsafe_code)]
        unsafe impl ::dumpster_1::Trace for Node {
            accept!(V: ::dumpster_1::Visitor);
        }
    };
}

adapter_of_version_2!(plain, unsync, Abilities::new("dumpster"), true);
// A drop inside a collection would start another. That deadlock is known, and hides rarer races.
adapter_of_version_2!(threads, sync, Abilities::new("dumpster-threads"), false);
#[cfg(feature = "crates")]
adapter_of_version_2!(unsync, unsync, super::with_destructors("dumpster-unsync"), true);
#[cfg(feature = "crates")]
adapter_of_version_2!(sync, sync, super::with_destructors("dumpster-sync"), true);

#[cfg(feature = "crates")]
adapter!(older, dumpster_1::unsync, super::with_destructors("dumpster-1.1.1"), true, trace_of_version_1!(););
