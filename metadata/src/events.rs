//! A block's events, and what they say of its transactions.

use runoff_primitives::{AccountId, twox_128};
use serde::Serialize;
use serde_json::Value;

use crate::read::Reader;
use crate::shape::{Shape, TypeId};
use crate::{Error, Metadata};

#[derive(parity_scale_codec::Decode)]
enum Phase {
    ApplyExtrinsic(u32),
    Finalization,
    Initialization,
}

/// One of a block's events, found but not yet decoded.
#[derive(Clone, Debug)]
pub struct Record<'a> {
    /// The index of the transaction that caused it; `None` if it came before or after them all.
    pub transaction: Option<u32>,
    /// Every account that it names.
    pub accounts: Vec<AccountId>,
    metadata: &'a Metadata,
    ty: TypeId,
    bytes: &'a [u8],
}

/// A decoded event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Event {
    /// The pallet that emitted it.
    pub pallet: String,
    /// Its name.
    pub name: String,
    /// Its fields.
    pub fields: Value,
}

/// How a transaction ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Outcome {
    /// Whether its call succeeded.
    pub success: bool,
    /// Why not, as in `Balances.InsufficientBalance: Balance too low to send value.`
    pub error: Option<String>,
    /// What it paid, tip included, in decimal digits.
    pub fee: String,
    /// Its events.
    pub events: Vec<Event>,
}

impl Metadata {
    /// The storage key of `System.Events`, which holds the events of one block.
    pub fn events_key() -> Vec<u8> {
        [twox_128(b"System"), twox_128(b"Events")].concat()
    }

    /// An encoded `DispatchError` in words.
    pub fn describe_error(&self, error: &[u8]) -> Result<String, Error> {
        let mut types = self.described.types.types.iter();
        let ty = types.find(|registered| registered.ty.path.segments == ["sp_runtime", "DispatchError"]);
        Ok(describe(&self.to_json(ty.ok_or_else(|| Error::Metadata("it has no DispatchError".into()))?.id, error)?))
    }

    /// Splits the value of `System.Events`, which is empty if none is stored. This costs far less than decoding.
    pub fn records<'a>(&'a self, stored: &'a [u8]) -> Result<Vec<Record<'a>>, Error> {
        if stored.is_empty() {
            return Ok(Vec::new());
        }
        let list = self.pallet("System")?.item("Events")?.value_type();
        let Shape::List { item, .. } = self.shape(list) else { return Err(self.unsupported(list)) };
        let Shape::Struct(fields) = self.shape(*item) else { return Err(self.unsupported(*item)) };
        let [_phase, event, topics] = &fields[..] else { return Err(self.unsupported(*item)) };
        let mut reader = Reader::new(self, stored);
        let records = (0..reader.length(None)?).map(|_| {
            let transaction = match reader.decode()? {
                Phase::ApplyExtrinsic(index) => Some(index),
                Phase::Finalization | Phase::Initialization => None,
            };
            let (start, mut accounts) = (reader.rest, Vec::new());
            reader.skip(event.ty.id, &mut accounts)?;
            let bytes = &start[..start.len() - reader.rest.len()];
            reader.skip(topics.ty.id, &mut Vec::new())?;
            Ok(Record { transaction, accounts, metadata: self, ty: event.ty.id, bytes })
        });
        let records = records.collect::<Result<_, _>>()?;
        reader.finish().map(|()| records)
    }
}

impl Record<'_> {
    /// The event.
    pub fn decode(&self) -> Result<Event, Error> {
        let mut reader = Reader::new(self.metadata, self.bytes);
        let (pallet, event) = reader.pallet_variant(self.ty)?;
        Ok(Event { pallet: pallet.name.clone(), name: event.name.clone(), fields: reader.fields(&event.fields)? })
    }
}

impl Outcome {
    /// What a block's `records` say of its transaction at `index`.
    pub fn of(records: &[Record<'_>], index: u32) -> Result<Self, Error> {
        let own = records.iter().filter(|record| record.transaction == Some(index));
        let events: Vec<Event> = own.map(Record::decode).collect::<Result<_, _>>()?;
        let fields_of = |pallet: &str, name: &str| {
            events.iter().rfind(|event| event.pallet == pallet && event.name == name).map(|event| &event.fields)
        };
        let error = fields_of("System", "ExtrinsicFailed").map(|fields| describe(&fields["dispatch_error"]));
        if error.is_none() && fields_of("System", "ExtrinsicSuccess").is_none() {
            return Err(Error::Bytes(format!("no event says how transaction {index} ended")));
        }
        let fee = fields_of("TransactionPayment", "TransactionFeePaid").and_then(|paid| paid["actual_fee"].as_str());
        Ok(Self { success: error.is_none(), error, fee: fee.unwrap_or("0").to_owned(), events })
    }
}

/// A `DispatchError` in words.
fn describe(error: &Value) -> String {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    match error.as_object().and_then(|variant| variant.iter().next()) {
        Some((kind, module)) if kind == "Module" => {
            let (name, message) =
                (format!("{}.{}", text(&module["pallet"]), text(&module["name"])), text(&module["message"]));
            if message.is_empty() { name } else { format!("{name}: {message}") }
        }
        Some((kind, detail)) => format!("{kind}.{}", text(detail)),
        None => text(error),
    }
}
