//! Where a case's roots and the harness's own lie among a subject's roots.

use super::{Root, RootOrder};

/// A *register* is a root of the harness's own, for an object that it is working on.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct RootMap {
    first_case_root: usize,
    first_register: usize,
    case_roots: usize,
    pub(crate) registers: usize,
}

impl RootMap {
    pub(crate) fn new(case_roots: usize, registers: usize, order: RootOrder) -> Self {
        let (first_case_root, first_register) = match order {
            RootOrder::CaseFirst => (0, case_roots),
            RootOrder::CaseLast => (registers, 0),
        };
        Self { first_case_root, first_register, case_roots, registers }
    }

    pub(crate) fn len(self) -> usize {
        self.case_roots + self.registers
    }

    #[inline]
    pub(crate) fn root(self, slot: usize) -> Root {
        Root(self.first_case_root + slot)
    }

    #[inline]
    pub(crate) fn register(self, position: usize) -> Root {
        Root(self.first_register + position)
    }

    #[cfg(feature = "cli")]
    pub(crate) fn is_register(self, Root(root): Root) -> bool {
        (self.first_register..self.first_register + self.registers).contains(&root)
    }

    /// A register that belongs to no object.
    #[inline]
    pub(crate) fn spare(self) -> Root {
        self.register(self.registers - 1)
    }
}
