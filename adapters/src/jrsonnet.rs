//! `jrsonnet-gcmodule`: reference counts, and a cycle detector like CPython's.

use std::cell::{Cell, RefCell};

use gcdiff::handles::{Death, Field, Pointer};
use gcdiff::{Abilities, Token};
use jrsonnet_gcmodule::{Cc, Trace, Tracer, Weak};

use crate::fields::Link;

#[derive(Clone)]
pub struct Handle(Cc<Node>);

struct Node {
    fields: RefCell<Vec<Link<Handle, Weak<Node>>>>,
    downgrade: Option<fn(&Handle) -> Weak<Node>>,
    death: Cell<Option<Death<Handle>>>,
    _token: Token,
}

impl Trace for Node {
    fn trace(&self, tracer: &mut Tracer) {
        self.fields
            .borrow()
            .iter()
            .filter_map(Link::strong)
            .for_each(|child| child.0.trace(tracer));
    }

    fn is_type_tracked() -> bool {
        true
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Some(death) = self.death.take() {
            death.run(None);
        }
    }
}

impl Handle {
    fn new(len: usize, downgrade: Option<fn(&Self) -> Weak<Node>>, token: Token) -> Self {
        Self(Cc::new(Node {
            fields: vec![Link::ZERO; len].into(),
            downgrade,
            death: None.into(),
            _token: token,
        }))
    }
}

impl Pointer for Handle {
    fn abilities() -> Abilities {
        Abilities::new("jrsonnet-gcmodule")
            .weak()
            .drops()
            .exact()
            .on_death()
            .finalizers_may_allocate()
    }

    fn allocate(len: usize, token: Token) -> Self {
        Self::new(len, None, token)
    }

    fn allocate_weak(len: usize, token: Token) -> Self {
        Self::new(len, Some(|to| to.0.downgrade()), token)
    }

    fn describe(&self) -> (usize, usize) {
        (std::ptr::from_ref::<Node>(&self.0).addr(), self.0.fields.borrow().len())
    }

    fn get(&self, index: usize) -> Field<Self> {
        self.0.fields.borrow()[index].read(|weak| weak.upgrade().map(Self))
    }

    fn set(&self, index: usize, value: Field<Self>) {
        let link = Link::new(value, self.0.downgrade);
        let old = std::mem::replace(&mut self.0.fields.borrow_mut()[index], link);
        drop(old);
    }

    fn on_death(&self, death: Death<Self>) {
        self.0.death.set(Some(death));
    }

    fn collect() {
        _ = jrsonnet_gcmodule::collect_thread_cycles();
    }
}
