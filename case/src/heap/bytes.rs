//! The fuzzer's encoding of a heap: a signature, a version, and the operations of a [`Sketch`].
//! docs/reference.md defines it. Any change to what bytes mean needs a new version.

use gcdiff_naive::{Kind, ObjectId};

use super::sketch::{LONGEST_PERIOD, Op, Run, Sketch};
use super::{Datum, Setting, Step};
use crate::encoding::{ByteReader, ByteWriter, DecodeError};
use crate::limits;

/// Its first byte starts no text in any encoding that gcdiff reads.
pub const SIGNATURE: &[u8] = b"\x9fgc";
const VERSION: u8 = 1;

const CHUNK: u8 = 0;
const RAW: u8 = 1;
const PAIR: u8 = 2;
const VALUE: u8 = 3;
const RUN: u8 = 6;
const REPEAT: u8 = 9;
const SET: u8 = 10;
const ROOT: u8 = 13;
const WORK: u8 = 16;
const COLLECT: u8 = 17;
const SETTING: u8 = 18;
const TAGS: u8 = 24;

// An operation with a datum has three tags, one for each of these.
const ATOM: u8 = 0;
const REF: u8 = 1;
const ADDRESS: u8 = 2;

impl Sketch {
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        match bytes.strip_prefix(SIGNATURE) {
            Some([VERSION, body @ ..]) => ByteReader(body).sketch().ok_or(DecodeError::TooLarge),
            Some(&[version, ..]) => Err(DecodeError::Version(version)),
            _ => Ok(Self::from_noise(bytes)),
        }
    }

    /// Noise asks for huge things far more often than is useful, so it is cut down to size.
    fn from_noise(bytes: &[u8]) -> Self {
        let mut sketch = ByteReader(&bytes[..bytes.len().min(limits::FUZZ_INPUT_BYTES)])
            .sketch()
            .unwrap_or_default();
        while sketch.work() > limits::UNSIGNED_INPUT_CELLS {
            sketch.0.truncate(sketch.0.len() / 2);
        }
        sketch
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut writer = ByteWriter(Vec::with_capacity(8 + 3 * self.0.len()));
        writer.0.extend(SIGNATURE);
        writer.0.push(VERSION);
        self.0.iter().for_each(|&op| writer.op(op));
        writer.0
    }
}

impl ByteWriter {
    fn op(&mut self, op: Op) {
        match op {
            Op::Object(Kind::Chunk) => self.0.push(CHUNK),
            Op::Object(Kind::Raw) => self.0.push(RAW),
            Op::Object(Kind::Pair) => self.0.push(PAIR),
            Op::Values(Run { first, count: 1, stride: 0, shift: 0 }) => self.datum(VALUE, first),
            Op::Values(run) => {
                self.datum(RUN, run.first);
                self.unsigned(run.count - 1);
                self.signed(run.stride);
                self.signed(run.shift);
            }
            Op::Repeat { period, copies } => {
                self.0.extend([REPEAT, period - 1]);
                self.unsigned(copies);
            }
            Op::Step(Step::Set { object, field, value }) => {
                self.datum(SET, value);
                self.unsigned(object.0);
                self.unsigned(field);
            }
            Op::Step(Step::Root { slot, value }) => {
                self.datum(ROOT, value);
                self.unsigned(slot);
            }
            Op::Step(Step::Work(amount)) => {
                self.0.push(WORK);
                self.unsigned(amount);
            }
            Op::Step(Step::Collect) => self.0.push(COLLECT),
            Op::Step(Step::New(_)) => unreachable!("a sketch starts objects with Op::Object"),
            Op::Setting(setting, value) => {
                self.0.push(SETTING + setting as u8);
                self.unsigned(value);
            }
        }
    }

    fn datum(&mut self, tag: u8, datum: Datum) {
        match datum {
            Datum::Atom(value) => {
                self.0.push(tag + ATOM);
                self.signed(value);
            }
            Datum::Ref(id) => {
                self.0.push(tag + REF);
                self.unsigned(id.0);
            }
            Datum::AddressOf(id, offset) => {
                self.0.push(tag + ADDRESS);
                self.unsigned(id.0);
                self.signed(offset.into());
            }
        }
    }
}

impl ByteReader<'_> {
    /// Returns `None` if there are more operations than any case has.
    fn sketch(mut self) -> Option<Sketch> {
        let mut ops = Vec::with_capacity((self.0.len() / 2 + 4).min(limits::FUZZ_INPUT_BYTES));
        while !self.0.is_empty() {
            if ops.len() > limits::CASE_CELLS + Setting::ALL.len() {
                return None;
            }
            ops.push(self.op());
        }
        Some(Sketch(ops))
    }

    fn op(&mut self) -> Op {
        match self.byte() % TAGS {
            CHUNK => Op::Object(Kind::Chunk),
            RAW => Op::Object(Kind::Raw),
            PAIR => Op::Object(Kind::Pair),
            tag @ VALUE..RUN => Op::Values(Run::single(self.datum(tag - VALUE))),
            tag @ RUN..REPEAT => Op::Values(Run {
                first: self.datum(tag - RUN),
                count: self.number().saturating_add(1),
                stride: self.signed(),
                shift: self.signed(),
            }),
            REPEAT => {
                Op::Repeat { period: self.byte() % LONGEST_PERIOD as u8 + 1, copies: self.number() }
            }
            tag @ SET..ROOT => {
                let value = self.datum(tag - SET);
                Op::Step(Step::Set { object: ObjectId(self.number()), field: self.number(), value })
            }
            tag @ ROOT..WORK => {
                let value = self.datum(tag - ROOT);
                Op::Step(Step::Root { slot: self.number(), value })
            }
            WORK => Op::Step(Step::Work(self.number())),
            COLLECT => Op::Step(Step::Collect),
            tag => Op::Setting(Setting::ALL[usize::from(tag - SETTING)], self.number()),
        }
    }

    fn datum(&mut self, form: u8) -> Datum {
        match form {
            ATOM => Datum::Atom(self.signed()),
            REF => Datum::Ref(ObjectId(self.number())),
            _ => Datum::AddressOf(ObjectId(self.number()), self.signed() as i32),
        }
    }
}
