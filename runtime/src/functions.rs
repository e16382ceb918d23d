//! The read-only functions that clients run through `state_call`.

use parity_scale_codec::{Decode, DecodeLimit, Encode};

use crate::call::one_line;
use crate::{ApiError, Context, Result, guard};

const MAX_INPUT_DEPTH: u32 = 64;

type Body = Box<dyn Fn(&Context, &[u8]) -> Result<Vec<u8>, ApiError> + Send + Sync>;

/// The read-only functions that one pallet offers.
#[derive(Default)]
pub struct Functions {
    bodies: Vec<(&'static str, Body)>,
    version: Option<u32>,
}

impl Functions {
    /// Offers `function` under a name such as `CounterApi_total`. Its input and output are in SCALE; several
    /// arguments are a tuple. Anyone may run it for free, so it must be quick.
    pub fn add<I: Decode + 'static, O: Encode + 'static>(
        &mut self,
        name: &'static str,
        function: fn(&Context, I) -> O,
    ) {
        let body = move |ctx: &Context, input: &[u8]| {
            let answer = guard::pallet_code(|| Ok(arguments(input).map(|input| function(ctx, input).encode())));
            answer.map_err(|panic| ApiError::Failed(panic.to_string()))?
        };
        self.bodies.push((name, Box::new(body)));
    }

    /// The version that clients are told for this pallet's functions, if it is not 1.
    pub fn set_version(&mut self, version: u32) {
        self.version = Some(version);
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'static str> {
        self.bodies.iter().map(|(name, _)| *name)
    }

    /// What comes before the first underscore of each name, with its version.
    pub(crate) fn apis(&self) -> impl Iterator<Item = (&'static str, u32)> {
        self.names().map(|name| (name.split_once('_').map_or(name, |(api, _)| api), self.version.unwrap_or(1)))
    }

    pub(crate) fn run(&self, ctx: &Context, name: &str, input: &[u8]) -> Option<Result<Vec<u8>, ApiError>> {
        self.bodies.iter().find(|(offered, _)| *offered == name).map(|(_, body)| body(ctx, input))
    }
}

/// The whole of `input` as a function's arguments.
pub(crate) fn arguments<I: Decode>(mut input: &[u8]) -> Result<I, ApiError> {
    I::decode_all_with_depth_limit(MAX_INPUT_DEPTH, &mut input).map_err(|error| ApiError::BadInput(one_line(&error)))
}
