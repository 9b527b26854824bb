//! The object graph, and the copying collector.

/// An object's number in allocation order. It never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub u32);

impl ObjectId {
    /// The number, for indexing.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What sort of object it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// Any number of atoms and references.
    Chunk,
    /// Any number of 64-bit words, held as atoms.
    Raw,
    /// Two atoms or references.
    Pair,
}

/// What a root or a field holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// An integer, or the bits of a raw word.
    Atom(i64),
    /// A reference.
    Ref(ObjectId),
}

/// One object of a [`Heap`].
#[derive(Clone, Copy, Debug)]
pub struct Object {
    /// Its number.
    pub id: ObjectId,
    /// Its kind.
    pub kind: Kind,
    /// How many fields it has.
    pub len: usize,
    first_field: usize,
}

/// Roots, and objects in allocation order.
///
/// Methods panic when given an object that is not in the heap, or an index out of range.
#[derive(Clone, Debug, Default)]
pub struct Heap {
    roots: Vec<Value>,
    objects: Vec<Object>,
    fields: Vec<Value>,
    /// For every object ever allocated, its place in `objects`.
    positions: Vec<Option<u32>>,
}

impl Heap {
    /// An empty heap with `roots` slots that hold atom 0.
    pub fn new(roots: usize) -> Self {
        Self { roots: vec![Value::Atom(0); roots], ..Self::default() }
    }

    /// Makes room for more objects and their fields.
    pub fn reserve(&mut self, objects: usize, fields: usize) {
        self.objects.reserve(objects);
        self.positions.reserve(objects);
        self.fields.reserve(fields);
    }

    /// Adds an object. Its fields may name any object that exists by the next collection.
    #[inline]
    pub fn allocate(&mut self, kind: Kind, fields: impl IntoIterator<Item = Value>) -> ObjectId {
        let id = ObjectId(self.positions.len() as u32);
        let first_field = self.fields.len();
        self.fields.extend(fields);
        self.positions.push(Some(self.objects.len() as u32));
        self.objects.push(Object { id, kind, len: self.fields.len() - first_field, first_field });
        id
    }

    /// The root slots.
    pub fn roots(&self) -> &[Value] {
        &self.roots
    }

    /// The objects not yet freed, in allocation order.
    pub fn objects(&self) -> &[Object] {
        &self.objects
    }

    /// Where `id` is in [`Heap::objects`], unless it was freed or is yet to be allocated.
    #[inline]
    pub fn position(&self, id: ObjectId) -> Option<usize> {
        self.positions.get(id.index()).copied().flatten().map(|position| position as usize)
    }

    /// Whether `id` is allocated and not freed.
    #[inline]
    pub fn contains(&self, id: ObjectId) -> bool {
        self.position(id).is_some()
    }

    /// The object with this number.
    #[inline]
    pub fn object(&self, id: ObjectId) -> Object {
        self.objects[self.position(id).expect("the object is in the heap")]
    }

    /// The fields of an object.
    #[inline]
    pub fn fields(&self, id: ObjectId) -> &[Value] {
        let object = self.object(id);
        &self.fields[object.first_field..][..object.len]
    }

    /// Stores into a root slot.
    #[inline]
    pub fn set_root(&mut self, slot: usize, value: Value) {
        self.roots[slot] = value;
    }

    /// Stores into a field.
    #[inline]
    pub fn set_field(&mut self, id: ObjectId, field: usize, value: Value) {
        let object = self.object(id);
        self.fields[object.first_field..][..object.len][field] = value;
    }

    /// Copies the reachable objects, in order, into fresh vectors, and forgets the rest.
    ///
    /// Returns, for each survivor, how many roots and fields of survivors refer to it.
    pub fn collect(&mut self) -> Vec<u32> {
        let mut referrers = self.referrer_counts();
        let mut objects = Vec::with_capacity(self.objects.len());
        let mut fields = Vec::with_capacity(self.fields.len());
        for (object, &referrers) in self.objects.iter().zip(&referrers) {
            let is_live = referrers > 0;
            self.positions[object.id.index()] = is_live.then_some(objects.len() as u32);
            if is_live {
                objects.push(Object { first_field: fields.len(), ..*object });
                fields.extend_from_slice(&self.fields[object.first_field..][..object.len]);
            }
        }
        (self.objects, self.fields) = (objects, fields);
        referrers.retain(|&count| count > 0);
        referrers
    }

    /// For each of [`Heap::objects`], how many roots and fields of reachable objects refer to it.
    fn referrer_counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.objects.len()];
        let mut unscanned = Vec::with_capacity(self.objects.len() + 1);
        unscanned.push(self.roots());
        while let Some(values) = unscanned.pop() {
            for value in values {
                if let Value::Ref(id) = *value {
                    let count = &mut counts[self.position(id).expect("a reference has a target")];
                    *count += 1;
                    if *count == 1 {
                        unscanned.push(self.fields(id));
                    }
                }
            }
        }
        counts
    }
}
