//! Numbers and names that must not be mixed up.

use std::fmt;

use parity_scale_codec::{Decode, Encode};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};

macro_rules! counter {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Encode, Decode, TypeInfo, Serialize, Deserialize)]
        pub struct $name(#[codec(compact)] pub u64);

        impl $name {
            /// The one after this.
            #[must_use]
            pub const fn next(self) -> Self {
                self.plus(1)
            }

            /// This moved up by `steps`, stopping at the largest.
            #[must_use]
            pub const fn plus(self, steps: u64) -> Self {
                Self(self.0.saturating_add(steps))
            }

            /// This moved down by `steps`, stopping at zero.
            #[must_use]
            pub const fn minus(self, steps: u64) -> Self {
                Self(self.0.saturating_sub(steps))
            }

            /// How far this is above `earlier`; zero if it is not.
            pub const fn since(self, earlier: Self) -> u64 {
                self.0.saturating_sub(earlier.0)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

counter! {
    /// A block's distance from genesis, which has height 0.
    Height
}
counter! {
    /// A turn to propose. Slot `s` starts `s × slot_ms` after the Unix epoch.
    Slot
}
counter! {
    /// A step of voting, counted from 1. Rounds advance at network speed, apart from heights and slots.
    Round
}

/// A validator's place in the chain spec's list.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode, TypeInfo, Serialize, Deserialize,
)]
pub struct ValidatorIndex(pub u16);

impl ValidatorIndex {
    /// The place as an index into a list.
    pub const fn get(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for ValidatorIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A node on the network: the ed25519 public key that its links are authenticated with.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct PeerId(pub [u8; 32]);

impl fmt::Display for PeerId {
    /// As libp2p writes it: `12D3KooW…`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const IDENTITY_MULTIHASH_OF_AN_ED25519_KEY: [u8; 6] = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20];
        f.write_str(&bs58::encode([&IDENTITY_MULTIHASH_OF_AN_ED25519_KEY[..], &self.0].concat()).into_string())
    }
}

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
