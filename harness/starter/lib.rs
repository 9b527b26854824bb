//! A small copying collector, and all that gcdiff needs to test it.

use gcdiff::{Abilities, Collector, Full, Kind, Loaded, Root, Slot, Stored, Token};

#[derive(Clone, Copy)]
enum Value {
    Atom(i64),
    Object(usize),
}

/// Its objects are rows of fields, known by their places in a vector.
pub struct Heap {
    roots: Vec<Value>,
    objects: Vec<Vec<Value>>,
}

// The collector. Yours goes here.
impl Heap {
    fn copy_live(&mut self) {
        let mut old = std::mem::take(&mut self.objects);
        let mut moved = vec![None; old.len()];
        // The roots are scanned like an object, the first of the queue.
        let mut queue = vec![std::mem::take(&mut self.roots)];
        let mut scanned = 0;
        while scanned < queue.len() {
            for field in 0..queue[scanned].len() {
                if let Value::Object(from) = queue[scanned][field] {
                    let to = *moved[from].get_or_insert_with(|| {
                        queue.push(std::mem::take(&mut old[from]));
                        queue.len() - 2
                    });
                    queue[scanned][field] = Value::Object(to);
                }
            }
            scanned += 1;
        }
        self.roots = queue.remove(0);
        self.objects = queue;
    }

    fn slot(&mut self, slot: Slot) -> &mut Value {
        match slot {
            Slot::Root(Root(root)) => &mut self.roots[root],
            Slot::Field(Root(root), field) => match self.roots[root] {
                Value::Object(object) => &mut self.objects[object][field],
                Value::Atom(_) => unreachable!("gcdiff names only roots that hold objects"),
            },
        }
    }
}

// The adapter. `Abilities` has more to declare, such as `minor`, `incremental` and `weak`.
impl Collector for Heap {
    fn abilities() -> Abilities {
        // Each promise is checked, so make only those that your collector keeps. This one keeps
        // `.exact().free_pointer()`: it leaves no garbage, and `used` says so.
        Abilities::new("my-gc")
    }

    fn new(_capacity: usize, roots: usize) -> Self {
        Self { roots: vec![Value::Atom(0); roots], objects: Vec::new() }
    }

    fn allocate(&mut self, into: Root, _: Kind, len: usize, _: Token) -> Result<(), Full> {
        self.roots[into.0] = Value::Object(self.objects.len());
        self.objects.push(vec![Value::Atom(0); len]);
        Ok(())
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        match *self.slot(from) {
            Value::Atom(atom) => Loaded::Atom(atom),
            Value::Object(object) => {
                self.roots[into.0] = Value::Object(object);
                let len = self.objects[object].len();
                Loaded::Object { identity: object as u64, kind: Kind::Chunk, len }
            }
        }
    }

    fn store(&mut self, to: Slot, value: Stored) {
        *self.slot(to) = match value {
            Stored::Atom(atom) => Value::Atom(atom),
            Stored::Object(root) => self.roots[root.0],
        };
    }

    fn collect(&mut self) {
        self.copy_live();
    }

    fn used(&mut self) -> usize {
        self.objects.iter().map(|fields| fields.len() + 1).sum()
    }
}
