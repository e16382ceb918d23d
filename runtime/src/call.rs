//! A call to any pallet of the runtime, and the limits on decoding one.

use std::cell::{Cell, RefCell};
use std::fmt;

use parity_scale_codec::{Decode, DecodeLimit, Encode, Error, Input, Output};
use runoff_primitives::{Hash, blake2_256, hex};

use crate::table::Entry;
use crate::{Context, Refusal, Result, Weight, guard};

/// How many calls may lie around a call: a batch in a batch puts two around its transfers.
pub const MAX_NESTING: u32 = 8;

/// How many calls one transaction may hold, counting the outermost.
pub const MAX_CALLS: u32 = 1024;

/// How deep boxes and lists may go in a call's arguments, which keeps a recursive type from exhausting the stack.
const MAX_ARGUMENT_DEPTH: u32 = 64;

thread_local! {
    /// How many calls are being decoded inside each other.
    static OPEN_CALLS: Cell<u32> = const { Cell::new(0) };
    /// How many calls have been met since the outermost of them began.
    static CALLS_MET: Cell<u32> = const { Cell::new(0) };
    /// Why decoding stopped. The codec's own error cannot carry it.
    static REFUSAL: RefCell<Option<Refusal>> = const { RefCell::new(None) };
}

/// A well-formed call to any pallet of the runtime. Take one as an argument, and run it with [`Context::dispatch`].
#[derive(Clone, PartialEq, Eq)]
pub struct RuntimeCall {
    /// The pallet's index, then its `Call`.
    encoded: Vec<u8>,
    weight: Weight,
}

impl RuntimeCall {
    pub(crate) fn new(pallet: u8, call: &impl Encode, weight: Weight) -> Self {
        Self { encoded: (pallet, call).encode(), weight }
    }

    /// Reads the whole of `bytes` as one call.
    pub(crate) fn parse(mut bytes: &[u8]) -> Result<Self, Refusal> {
        REFUSAL.set(None);
        match guard::pallet_code(|| Ok(Self::decode_with_depth_limit(MAX_ARGUMENT_DEPTH, &mut bytes))) {
            Ok(Ok(call)) if bytes.is_empty() => Ok(call),
            Ok(Ok(_)) => Err(Refusal::TrailingBytes(bytes.len())),
            Ok(Err(error)) => Err(REFUSAL.take().unwrap_or_else(|| Refusal::Undecodable(one_line(&error)))),
            Err(panic) => Err(Refusal::Undecodable(panic.to_string())),
        }
    }

    /// What its pallet says that it weighs.
    pub fn weight(&self) -> Weight {
        self.weight
    }

    /// Blake2-256 of its encoding.
    pub fn hash(&self) -> Hash {
        blake2_256(&self.encoded)
    }

    /// The index of its pallet.
    pub fn pallet_index(&self) -> u8 {
        self.encoded[0]
    }

    fn pallet<'a>(&self, ctx: &'a Context) -> &'a Entry {
        ctx.table.pallet(self.pallet_index()).expect("a call is made by the runtime that runs it")
    }

    pub(crate) fn validate(&self, ctx: &Context) -> Result {
        (self.pallet(ctx).validate)(ctx, &self.encoded[1..])
    }

    pub(crate) fn run(&self, ctx: &mut Context) -> Result {
        (self.pallet(ctx).call)(ctx, &self.encoded[1..])
    }

    pub(crate) fn unsigned_tag(&self, ctx: &Context) -> Option<Hash> {
        let tag = (self.pallet(ctx).unsigned_tag)(&self.encoded[1..])?;
        Some((self.pallet_index(), tag).using_encoded(blake2_256))
    }
}

/// The codec puts each cause on a line of its own.
pub(crate) fn one_line(error: &Error) -> String {
    Vec::from_iter(error.to_string().split_whitespace()).join(" ")
}

impl fmt::Debug for RuntimeCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RuntimeCall({})", hex::encode(&self.encoded))
    }
}

impl Encode for RuntimeCall {
    fn size_hint(&self) -> usize {
        self.encoded.len()
    }

    fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
        output.write(&self.encoded);
    }
}

impl Decode for RuntimeCall {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        let refuse = |refusal| {
            REFUSAL.set(Some(refusal));
            Error::from("the call is unknown, or past a limit")
        };
        let table = guard::running().ok_or("only a runtime can decode its calls")?;
        let _open = OpenCall::begin().map_err(refuse)?;
        let mut reader = CallReader { input, read: Vec::with_capacity(64) };
        let index = reader.read_byte()?;
        let pallet = table.pallet(index).ok_or_else(|| refuse(Refusal::UnknownPallet { pallet: index }))?;
        match ((pallet.weigh)(&mut reader), &reader.read[..]) {
            (Ok(weight), _) => Ok(Self { encoded: reader.read, weight }),
            (Err(_), &[_, call]) if !pallet.has_call(call) => {
                Err(refuse(Refusal::UnknownCall { pallet: pallet.name, call }))
            }
            (Err(error), _) => Err(error),
        }
    }
}

/// Counts a call while it is being decoded.
struct OpenCall;

impl OpenCall {
    fn begin() -> Result<Self, Refusal> {
        let around = OPEN_CALLS.get();
        let met = if around == 0 { 1 } else { CALLS_MET.get() + 1 };
        if around > MAX_NESTING {
            return Err(Refusal::TooDeep { limit: MAX_NESTING });
        }
        if met > MAX_CALLS {
            return Err(Refusal::TooManyCalls { limit: MAX_CALLS });
        }
        OPEN_CALLS.set(around + 1);
        CALLS_MET.set(met);
        Ok(Self)
    }
}

impl Drop for OpenCall {
    fn drop(&mut self) {
        OPEN_CALLS.set(OPEN_CALLS.get() - 1);
    }
}

/// Keeps what is read through it. A call has no length in front, so only its pallet can find its end.
pub(crate) struct CallReader<'a> {
    input: &'a mut dyn Input,
    read: Vec<u8>,
}

impl Input for CallReader<'_> {
    fn remaining_len(&mut self) -> Result<Option<usize>, Error> {
        self.input.remaining_len()
    }

    fn read(&mut self, into: &mut [u8]) -> Result<(), Error> {
        self.input.read(into)?;
        self.read.extend_from_slice(into);
        Ok(())
    }

    fn descend_ref(&mut self) -> Result<(), Error> {
        self.input.descend_ref()
    }

    fn ascend_ref(&mut self) {
        self.input.ascend_ref();
    }
}
