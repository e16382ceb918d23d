//! A runtime's pallets with their types erased, so that nothing else needs to be generic.

use std::any::{Any, TypeId};

use parity_scale_codec::{Decode, Encode, Error};
use runoff_primitives::{AccountId, Hash};
use scale_info::{MetaType, TypeDef, Variant, meta_type};

use crate::call::CallReader;
use crate::declare::Setting;
use crate::genesis::ReadSection;
use crate::{
    ArithmeticError, BlockLimits, Context, Declarations, Development, DispatchError, DispatchInfo, Failure, Functions,
    ModuleError, Pallet, PalletError, Result, SystemPallet, TransactionInfo, TransactionalError, Version, Weight,
};

pub(crate) struct Table {
    pub(crate) version: Version,
    pub(crate) system: SystemEntry,
    /// In the order listed, the system pallet first.
    pub(crate) pallets: Vec<Entry>,
    pub(crate) settings: Vec<Setting>,
    pub(crate) migration: crate::Migration,
}

impl Table {
    pub(crate) fn pallet(&self, index: u8) -> Option<&Entry> {
        self.pallets.iter().find(|pallet| pallet.index == index)
    }

    fn owner(&self, error: &PalletError) -> Option<&Entry> {
        self.pallets.iter().find(|pallet| pallet.errors == error.enumeration)
    }

    /// `failure`, knowing its pallet's name.
    pub(crate) fn attribute(&self, failure: Failure) -> Failure {
        let Failure::Pallet(error) = failure else { return failure };
        match self.owner(&error) {
            Some(pallet) => Failure::Pallet(PalletError { pallet: Some(pallet.name), ..error }),
            None => Failure::Panicked(format!("it failed with what is no listed pallet's `Error` ({failure})")),
        }
    }

    pub(crate) fn dispatch_error(&self, failure: &Failure) -> DispatchError {
        match failure {
            Failure::Pallet(error) => self.owner(error).map_or(DispatchError::Other, |pallet| {
                DispatchError::Module(ModuleError { index: pallet.index, error: [error.index, 0, 0, 0] })
            }),
            Failure::BadOrigin => DispatchError::BadOrigin,
            Failure::Overflow => DispatchError::Arithmetic(ArithmeticError::Overflow),
            Failure::Underflow => DispatchError::Arithmetic(ArithmeticError::Underflow),
            Failure::TooDeep => DispatchError::Transactional(TransactionalError::LimitReached),
            Failure::Panicked(_) => DispatchError::Other,
        }
    }
}

/// One [`Pallet`]. Where its methods take a call, these take the call's encoding.
pub(crate) struct Entry {
    pub(crate) id: TypeId,
    pub(crate) rust_path: &'static str,
    pub(crate) name: &'static str,
    pub(crate) index: u8,
    pub(crate) uses: &'static [&'static str],
    pub(crate) calls: MetaType,
    pub(crate) events: MetaType,
    pub(crate) errors: MetaType,
    pub(crate) declared: Declarations,
    pub(crate) functions: Functions,
    pub(crate) weigh: fn(&mut CallReader<'_>) -> Result<Weight, Error>,
    pub(crate) weigh_value: fn(&dyn Any) -> Weight,
    pub(crate) validate: fn(&Context, &[u8]) -> Result,
    pub(crate) call: fn(&mut Context, &[u8]) -> Result,
    pub(crate) unsigned_tag: fn(&[u8]) -> Option<Vec<u8>>,
    pub(crate) admit: fn(&mut Context, &TransactionInfo) -> Result<u128>,
    pub(crate) start_block: fn(&mut Context) -> Result,
    pub(crate) end_block: fn(&mut Context) -> Result,
    pub(crate) genesis: ReadSection,
    pub(crate) relaunch: ReadSection,
    pub(crate) review: fn(&Context) -> Option<String>,
    pub(crate) development_genesis: fn(&Development) -> Option<serde_json::Value>,
    pub(crate) report_offence: fn(&[u8]) -> Option<Vec<u8>>,
}

impl Entry {
    pub(crate) fn of<P: Pallet>(index: u8) -> Self {
        fn decoded<C: Decode>(mut call: &[u8]) -> C {
            C::decode(&mut call).expect("a RuntimeCall holds only bytes that its pallet has decoded before")
        }
        let (mut declared, mut functions) = Default::default();
        P::declare(&mut declared);
        P::functions(&mut functions);
        Self {
            id: TypeId::of::<P>(),
            rust_path: std::any::type_name::<P>(),
            name: P::NAME,
            index,
            uses: P::USES,
            calls: meta_type::<P::Call>(),
            events: meta_type::<P::Event>(),
            errors: meta_type::<P::Error>(),
            declared,
            functions,
            weigh: |reader| P::Call::decode(reader).map(|call| P::weight(&call)),
            weigh_value: |call| P::weight(call.downcast_ref().expect("the pallet was found by this type")),
            validate: |ctx, call| P::validate(ctx, &decoded(call)),
            call: |ctx, call| P::call(ctx, decoded(call)),
            unsigned_tag: |call| P::unsigned_tag(&decoded(call)),
            admit: P::admit,
            start_block: P::start_block,
            end_block: P::end_block,
            genesis: P::genesis,
            relaunch: P::relaunch,
            review: P::review,
            development_genesis: P::development_genesis,
            report_offence: |proof| P::report_offence(proof).map(|call| call.encode()),
        }
    }

    pub(crate) fn has_call(&self, index: u8) -> bool {
        variants(self.calls).into_iter().flatten().any(|call| call.index == index)
    }
}

/// The variants of `ty`, if it is an enum.
pub(crate) fn variants(ty: MetaType) -> Option<Vec<Variant>> {
    if let TypeDef::Variant(enumeration) = ty.type_info().type_def { Some(enumeration.variants) } else { None }
}

/// A [`SystemPallet`].
pub(crate) struct SystemEntry {
    pub(crate) nonce: fn(&Context, &AccountId) -> u32,
    pub(crate) set_nonce: fn(&mut Context, &AccountId, u32),
    pub(crate) block_hash: fn(&Context, u64) -> Option<Hash>,
    pub(crate) limits: fn(&Context) -> BlockLimits,
    pub(crate) pending_upgrade: fn(&Context) -> Option<crate::Upgrade>,
    pub(crate) note_outcome: fn(&mut Context, DispatchInfo, Result<(), DispatchError>),
    pub(crate) show_version: fn(Version) -> Setting,
}

impl SystemEntry {
    pub(crate) fn of<S: SystemPallet>() -> Self {
        Self {
            nonce: S::nonce,
            set_nonce: S::set_nonce,
            block_hash: S::block_hash,
            limits: S::limits,
            pending_upgrade: S::pending_upgrade,
            note_outcome: S::note_outcome,
            show_version: |version| S::version().setting(version),
        }
    }
}
