//! Objects as MMTk sees them: a word for its own use, a word of ours, and the fields.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use mmtk::util::copy::{CopySemantics, GCWorkerCopyContext};
use mmtk::util::{Address, ObjectReference};
use mmtk::vm::slot::{MemorySlice, Slot};
use mmtk::vm::{
    ObjectModel, VMGlobalLogBitSpec, VMLocalForwardingBitsSpec, VMLocalForwardingPointerSpec,
    VMLocalLOSMarkNurserySpec, VMLocalMarkBitSpec, VMLocalPinningBitSpec,
};

use super::binding::Binding;

pub const WORD: usize = size_of::<usize>();
const HEADER: usize = 2 * WORD;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Regular,
    Raw,
    Weak,
    Ephemeron,
}

/// A root, or a field of an object that has not been freed. An even word other than 0 is a reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Word(pub Address);

impl Word {
    pub fn read(self) -> usize {
        // SAFETY: the invariant of the type.
        unsafe { self.0.atomic_load::<AtomicUsize>(Acquire) }
    }

    pub fn write(self, bits: usize) {
        // SAFETY: as for `read`.
        unsafe { self.0.atomic_store::<AtomicUsize>(bits, Release) }
    }
}

pub fn reference(bits: usize) -> Option<ObjectReference> {
    bits.is_multiple_of(2).then(|| ObjectReference::from_raw_address(Address::ZERO + bits))?
}

impl Slot for Word {
    fn load(&self) -> Option<ObjectReference> {
        reference(self.read())
    }

    fn store(&self, object: ObjectReference) {
        self.write(object.to_raw_address().as_usize());
    }
}

pub fn bytes_for(len: usize) -> usize {
    HEADER + len * WORD
}

/// `start` is fresh from the allocator, which has zeroed it.
pub fn initialize(start: Address, layout: Layout, len: usize) -> Option<ObjectReference> {
    ObjectReference::from_raw_address(start)
        .inspect(|_| Word(start + WORD).write(len << 2 | layout as usize))
}

pub fn describe(object: ObjectReference) -> (Layout, usize) {
    let bits = Word(object.to_raw_address() + WORD).read();
    ([Layout::Regular, Layout::Raw, Layout::Weak, Layout::Ephemeron][bits % 4], bits >> 2)
}

pub fn field(object: ObjectReference, index: usize) -> Word {
    Word(object.to_raw_address() + bytes_for(index))
}

pub fn fields(object: ObjectReference) -> impl Iterator<Item = Word> {
    (0..describe(object).1).map(move |index| field(object, index))
}

/// Some fields of one object, for a bulk copy.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fields {
    pub object: ObjectReference,
    pub first: usize,
    pub count: usize,
}

impl MemorySlice for Fields {
    type SlotType = Word;
    type SlotIterator = Box<dyn Iterator<Item = Word>>;

    fn iter_slots(&self) -> Self::SlotIterator {
        let Self { object, first, count } = *self;
        Box::new((first..first + count).map(move |index| field(object, index)))
    }

    fn object(&self) -> Option<ObjectReference> {
        Some(self.object)
    }

    fn start(&self) -> Address {
        field(self.object, self.first).0
    }

    fn bytes(&self) -> usize {
        self.count * WORD
    }

    fn copy(from: &Self, to: &Self) {
        // SAFETY: both are fields of live objects, and as many.
        unsafe { from.start().to_ptr::<u8>().copy_to(to.start().to_mut_ptr(), to.bytes()) }
    }
}

impl ObjectModel<Binding> for Binding {
    const GLOBAL_LOG_BIT_SPEC: VMGlobalLogBitSpec = VMGlobalLogBitSpec::side_first();
    const LOCAL_FORWARDING_POINTER_SPEC: VMLocalForwardingPointerSpec =
        VMLocalForwardingPointerSpec::in_header(0);
    const LOCAL_FORWARDING_BITS_SPEC: VMLocalForwardingBitsSpec =
        VMLocalForwardingBitsSpec::in_header(0);
    const LOCAL_MARK_BIT_SPEC: VMLocalMarkBitSpec = VMLocalMarkBitSpec::side_first();
    const LOCAL_PINNING_BIT_SPEC: VMLocalPinningBitSpec =
        VMLocalPinningBitSpec::side_after(Self::LOCAL_MARK_BIT_SPEC.as_spec());
    const LOCAL_LOS_MARK_NURSERY_SPEC: VMLocalLOSMarkNurserySpec =
        VMLocalLOSMarkNurserySpec::side_after(Self::LOCAL_PINNING_BIT_SPEC.as_spec());
    const UNIFIED_OBJECT_REFERENCE_ADDRESS: bool = true;
    const OBJECT_REF_OFFSET_LOWER_BOUND: isize = 0;

    fn copy(
        from: ObjectReference,
        semantics: CopySemantics,
        context: &mut GCWorkerCopyContext<Binding>,
    ) -> ObjectReference {
        let bytes = Self::get_current_size(from);
        let to = Self::get_reference_when_copied_to(
            from,
            context.alloc_copy(from, bytes, WORD, 0, semantics),
        );
        Self::copy_to(from, to, Address::ZERO);
        context.post_copy(to, bytes, semantics);
        to
    }

    fn copy_to(from: ObjectReference, to: ObjectReference, _: Address) -> Address {
        let bytes = Self::get_current_size(from);
        let start = to.to_raw_address();
        // SAFETY: MMTk has made room for the object there.
        unsafe { from.to_raw_address().to_ptr::<u8>().copy_to(start.to_mut_ptr(), bytes) };
        start + bytes
    }

    fn get_reference_when_copied_to(_: ObjectReference, to: Address) -> ObjectReference {
        ObjectReference::from_raw_address(to).expect("there is room for a copy")
    }

    fn get_current_size(object: ObjectReference) -> usize {
        bytes_for(describe(object).1)
    }

    fn get_size_when_copied(object: ObjectReference) -> usize {
        Self::get_current_size(object)
    }

    fn get_align_when_copied(_: ObjectReference) -> usize {
        WORD
    }

    fn get_align_offset_when_copied(_: ObjectReference) -> usize {
        0
    }

    fn get_type_descriptor(_: ObjectReference) -> &'static [i8] {
        &[]
    }

    fn ref_to_object_start(object: ObjectReference) -> Address {
        object.to_raw_address()
    }

    fn ref_to_header(object: ObjectReference) -> Address {
        object.to_raw_address()
    }

    fn dump_object(object: ObjectReference) {
        eprintln!("{object}");
    }
}
