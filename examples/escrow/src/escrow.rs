//! Escrow: a buyer sets money aside for a seller, and releases it when the goods arrive.
//!
//! The seller can call the deal off. The chain's arbiter, if it has one, can settle a dispute either way. A deal
//! that nobody settles by its deadline is refunded.

use runoff_balances::{Balances, EXISTENTIAL_DEPOSIT, Keep};
use runoff_runtime::prelude::*;
use runoff_timestamp::Timestamp;

pallet! {
    /// Holds a buyer's money until the goods arrive.
    pub struct Escrow;
    /// The open deals.
    static DEALS: Map<u64, Deal>;
    /// The open deals' ids, by deadline.
    static DEADLINES: DoubleMap<u64, u64, (), OrNone, Sorted, Sorted>;
    /// The id of the next deal.
    static NEXT_ID: Value<u64>;
    /// How many deals this block has opened.
    static OPENED_IN_BLOCK: Value<u32>;
    /// Who may settle any deal.
    static ARBITER: Value<AccountId, OrNone>;
    /// The longest that a deal may stay open.
    pub static MAX_HOURS: Constant<u32> = 90 * 24;
    /// The most deals that a block may open, and the most that it refunds.
    pub static DEALS_PER_BLOCK: Constant<u32> = 100;
}

/// Money reserved in the buyer's account.
#[derive(Debug, PartialEq, Encode, Decode, TypeInfo)]
pub struct Deal {
    pub buyer: AccountId,
    pub seller: AccountId,
    pub amount: Balance,
    pub deadline_ms: u64,
}

#[derive(Encode, Decode, TypeInfo)]
pub enum Call {
    /// Sets `amount` aside for `seller`, for at most `hours`.
    #[codec(index = 0)]
    Open { seller: AccountId, amount: Balance, hours: u32 },
    /// The buyer or the arbiter pays the seller.
    #[codec(index = 1)]
    Release { id: u64 },
    /// The seller or the arbiter gives the money back.
    #[codec(index = 2)]
    Refund { id: u64 },
}

#[derive(Debug, PartialEq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// A buyer set money aside.
    #[codec(index = 0)]
    Opened { id: u64, buyer: AccountId, seller: AccountId, amount: Balance },
    /// The seller was paid.
    #[codec(index = 1)]
    Released { id: u64 },
    /// The buyer has the money back.
    #[codec(index = 2)]
    Refunded { id: u64 },
}

#[derive(Encode, TypeInfo)]
pub enum Error {
    /// The amount must be at least the existential deposit, so that any seller can be paid.
    TooSmall,
    /// A deal must last from one hour to `MaxHours`.
    BadDuration,
    /// No such deal is open.
    NoSuchDeal,
    /// The sender may not settle the deal that way.
    NotAllowed,
    /// The block opens more deals than a block can refund.
    TooManyDeals,
}

#[derive(serde::Deserialize)]
struct Genesis {
    arbiter: Option<AccountId>,
}

impl Pallet for Escrow {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    const USES: &[&str] = &[Timestamp::NAME, Balances::NAME];

    fn call(ctx: &mut Context, call: Call) -> Result {
        match call {
            Call::Open { seller, amount, hours } => open(ctx, seller, amount, hours),
            Call::Release { id } => {
                require_party(ctx, id, |deal| deal.buyer)?;
                release(ctx, id)
            }
            Call::Refund { id } => {
                require_party(ctx, id, |deal| deal.seller)?;
                refund(ctx, id)
            }
        }
    }

    fn validate(ctx: &Context, call: &Call) -> Result {
        let Call::Open { amount, hours, .. } = call else { return Ok(()) };
        ensure(*amount >= EXISTENTIAL_DEPOSIT.get(ctx), Error::TooSmall)?;
        ensure((1..=MAX_HOURS.get(ctx)).contains(hours), Error::BadDuration)
    }

    fn weight(_: &Call) -> Weight {
        Weight::from_micros(60)
    }

    fn start_block(ctx: &mut Context) -> Result {
        OPENED_IN_BLOCK.remove(ctx);
        let due = DEADLINES.iter(ctx).take_while(|((deadline, _), ())| *deadline <= Timestamp::now_ms(ctx));
        let due: Vec<_> = due.take(DEALS_PER_BLOCK.get(ctx) as usize).collect();
        due.into_iter().try_for_each(|((_, id), ())| refund(ctx, id))
    }

    fn end_block(ctx: &mut Context) -> Result {
        ensure(OPENED_IN_BLOCK.get(ctx) <= DEALS_PER_BLOCK.get(ctx), Error::TooManyDeals)
    }

    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        if let Some(arbiter) = section.parse::<Genesis>()?.arbiter {
            ARBITER.set(ctx, &arbiter);
        }
        Ok(())
    }

    fn development_genesis(development: &Development) -> Option<Json> {
        Some(json!({ "arbiter": development.root }))
    }

    fn functions(functions: &mut Functions) {
        functions.add("EscrowApi_hours_left", |ctx, id: u64| {
            DEALS.get(ctx, &id).map(|deal| deal.deadline_ms.saturating_sub(Timestamp::now_ms(ctx)) / HOUR_MS)
        });
    }
}

const HOUR_MS: u64 = 3_600_000;

fn open(ctx: &mut Context, seller: AccountId, amount: Balance, hours: u32) -> Result {
    let (buyer, id) = (ctx.signer()?, NEXT_ID.get(ctx));
    let deadline_ms = Timestamp::now_ms(ctx) + u64::from(hours) * HOUR_MS;
    Balances::reserve(ctx, &buyer, amount)?;
    DEALS.set(ctx, &id, &Deal { buyer, seller, amount, deadline_ms });
    DEADLINES.set(ctx, &deadline_ms, &id, &());
    NEXT_ID.set(ctx, &(id + 1));
    OPENED_IN_BLOCK.set(ctx, &(OPENED_IN_BLOCK.get(ctx) + 1));
    Escrow::emit(ctx, Event::Opened { id, buyer, seller, amount });
    Ok(())
}

fn require_party(ctx: &Context, id: u64, party: fn(&Deal) -> AccountId) -> Result {
    let (sender, deal) = (ctx.signer()?, DEALS.get(ctx, &id).ok_or(Error::NoSuchDeal)?);
    ensure(sender == party(&deal) || Some(sender) == ARBITER.get(ctx), Error::NotAllowed)
}

fn release(ctx: &mut Context, id: u64) -> Result {
    let deal = close(ctx, id)?;
    Balances::transfer(ctx, &deal.buyer, &deal.seller, deal.amount, Keep::Alive)?;
    Escrow::emit(ctx, Event::Released { id });
    Ok(())
}

fn refund(ctx: &mut Context, id: u64) -> Result {
    close(ctx, id)?;
    Escrow::emit(ctx, Event::Refunded { id });
    Ok(())
}

/// Forgets the deal, and frees its money in the buyer's account.
fn close(ctx: &mut Context, id: u64) -> Result<Deal> {
    let deal = DEALS.get(ctx, &id).ok_or(Error::NoSuchDeal)?;
    DEALS.remove(ctx, &id);
    DEADLINES.remove(ctx, &deal.deadline_ms, &id);
    Balances::unreserve(ctx, &deal.buyer, deal.amount)?;
    Ok(deal)
}
