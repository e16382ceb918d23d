//! A pallet that uses every part of the framework, and misbehaves on request.

use runoff_runtime::prelude::*;

pallet! {
    pub(crate) struct Probe;
    /// What was written.
    pub(crate) static NOTES: Map<u8, u8>;
    pub(crate) static LOAD: Value<u32>;
    pub(crate) static BY_NAME: Map<Vec<u8>, ()>;
    pub(crate) static QUEUE: Map<u64, u8, OrNone, Sorted>;
    pub(crate) static GRID: DoubleMap<u8, u32, u8, OrNone, runoff_runtime::Hashed, Sorted>;
    /// The most load in one block.
    pub(crate) static MAX_LOAD: Constant<u32> = 10;
}

#[derive(Clone, Copy, Debug, Encode, Decode, TypeInfo)]
pub(crate) enum Ending {
    Succeed,
    Fail,
    Panic,
    Wrap,
}

#[derive(Clone, Debug, Encode, Decode, TypeInfo)]
pub(crate) enum Tree {
    Leaf,
    Branch(Box<Tree>),
}

#[derive(Clone, Debug, Encode, Decode, TypeInfo)]
pub(crate) enum Call {
    /// Writes a note, then ends as told.
    WriteNote {
        key: u8,
        ending: Ending,
    },
    Load(u32),
    Forbidden,
    Heavy {
        millis: u64,
    },
    Once(u8),
    Name(Vec<u8>),
    Climb(Tree),
    Recurse,
    ForeignError,
}

#[derive(Debug, PartialEq, Encode, Decode, TypeInfo)]
pub(crate) enum Event {
    Started,
    Wrote(u8),
    Ended,
}

#[derive(Encode, TypeInfo)]
pub(crate) enum Error {
    Asked,
    /// That is against the rules.
    Forbidden,
    Overloaded,
    Done,
}

#[derive(serde::Deserialize)]
struct Genesis {
    #[serde(default)]
    notes: Vec<(u8, u8)>,
}

impl Pallet for Probe {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    fn call(ctx: &mut Context, call: Call) -> Result {
        match call {
            Call::WriteNote { key, ending } => {
                NOTES.set(ctx, &key, &1);
                Self::emit(ctx, Event::Wrote(key));
                match ending {
                    Ending::Succeed => {}
                    Ending::Fail => Err(Error::Asked)?,
                    Ending::Panic => panic!("as asked"),
                    Ending::Wrap => NOTES.set(ctx, &key, &(std::hint::black_box(u8::MAX) + 1)),
                }
            }
            Call::Load(load) => LOAD.set(ctx, &(LOAD.get(ctx) + load)),
            Call::Once(key) => {
                ensure(!NOTES.contains(ctx, &key), Error::Done)?;
                NOTES.set(ctx, &key, &2);
            }
            Call::Name(name) => BY_NAME.set(ctx, &name, &()),
            Call::Recurse => {
                let again = RuntimeCall::decode(&mut &(9u8, Call::Recurse).encode()[..]).unwrap();
                ctx.dispatch(ctx.origin(), &again)?;
            }
            Call::ForeignError => Err("some text")?,
            Call::Forbidden | Call::Heavy { .. } | Call::Climb(_) => {}
        }
        Ok(())
    }

    fn weight(call: &Call) -> Weight {
        if let Call::Heavy { millis } = call { Weight::from_millis(*millis) } else { Weight::ZERO }
    }

    fn validate(_: &Context, call: &Call) -> Result {
        ensure(!matches!(call, Call::Forbidden), Error::Forbidden)
    }

    fn unsigned_tag(call: &Call) -> Option<Vec<u8>> {
        if let Call::Once(key) = call { Some(vec![*key]) } else { None }
    }

    fn start_block(ctx: &mut Context) -> Result {
        LOAD.remove(ctx);
        Self::emit(ctx, Event::Started);
        Ok(())
    }

    fn end_block(ctx: &mut Context) -> Result {
        Self::emit(ctx, Event::Ended);
        ensure(LOAD.get(ctx) <= MAX_LOAD.get(ctx), Error::Overloaded)
    }

    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        section.parse::<Genesis>()?.notes.iter().for_each(|(key, note)| NOTES.set(ctx, key, note));
        Ok(())
    }

    fn functions(functions: &mut Functions) {
        functions.add("ProbeApi_note", |ctx, key: u8| NOTES.get(ctx, &key).expect("a note"));
    }
}
