//! The flags that limit what clients can make a node hold or do.

use std::num::NonZero;

use clap::builder::RangedU64ValueParser;
use runoff_actors::pool::PoolLimits;
use runoff_rpc::RpcLimits;

fn up_to<T: TryFrom<u64>>(most: u64) -> RangedU64ValueParser<T> {
    RangedU64ValueParser::new().range(1..=most)
}

fn rpc() -> RpcLimits {
    RpcLimits::default()
}

fn pool() -> PoolLimits {
    PoolLimits::default()
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits on clients")]
pub(super) struct ClientLimits {
    /// Open WebSockets
    #[arg(long, value_name = "COUNT", default_value_t = rpc().max_connections, value_parser = up_to::<usize>(1 << 20))]
    rpc_max_connections: usize,
    /// The size of a request or a batch
    #[arg(long, value_name = "MIB", default_value_t = rpc().max_request_bytes >> 20, value_parser = up_to::<usize>(1024))]
    rpc_max_request_size: usize,
    /// The size of a response, a batch's responses or a notification
    #[arg(long, value_name = "MIB", default_value_t = rpc().max_response_bytes >> 20, value_parser = up_to::<usize>(1024))]
    rpc_max_response_size: usize,
    /// Calls in a batch; 0 turns batches off
    #[arg(long, value_name = "COUNT", default_value_t = rpc().max_batch_calls)]
    rpc_max_batch_request_len: usize,
    /// Subscriptions of one WebSocket
    #[arg(long, value_name = "COUNT", default_value_t = rpc().max_subscriptions)]
    rpc_max_subscriptions_per_connection: usize,
    /// Storage keys in one call, and watched by one WebSocket
    #[arg(long, value_name = "COUNT", default_value_t = rpc().max_keys, value_parser = up_to::<usize>(1 << 20))]
    rpc_max_keys: usize,
    /// How far a subscriber may fall behind before it is disconnected; rounded up to a power of two
    #[arg(long, value_name = "BLOCKS", default_value_t = rpc().max_lag_blocks.get(), value_parser = up_to::<usize>(1 << 16))]
    rpc_max_subscriber_lag: usize,
    /// Threads that serve clients, and so the most cores that they can keep busy
    #[arg(long, value_name = "COUNT", default_value_t = rpc().threads.get(), value_parser = up_to::<usize>(256))]
    rpc_threads: usize,
    /// Transactions in the pool
    #[arg(long, value_name = "COUNT", default_value_t = pool().max_transactions, value_parser = up_to::<usize>(1 << 24))]
    pool_limit: usize,
    /// The size of all transactions in the pool
    #[arg(long, value_name = "KIB", default_value_t = pool().max_bytes >> 10, value_parser = up_to::<usize>(1 << 21))]
    pool_kbytes: usize,
    /// One sender's transactions in the pool
    #[arg(long, value_name = "COUNT", default_value_t = pool().max_per_sender, value_parser = up_to::<u32>(1 << 24))]
    pool_sender_limit: u32,
    /// How long a transaction may wait for an earlier nonce
    #[arg(long, value_name = "SECONDS", default_value_t = pool().max_future_ms / 1000, value_parser = up_to::<u64>(1 << 24))]
    pool_future_seconds: u64,
}

impl ClientLimits {
    pub(super) fn rpc(&self) -> RpcLimits {
        let positive = |count| NonZero::new(count).expect("the parser refuses 0");
        RpcLimits {
            max_connections: self.rpc_max_connections,
            max_request_bytes: self.rpc_max_request_size << 20,
            max_response_bytes: self.rpc_max_response_size << 20,
            max_batch_calls: self.rpc_max_batch_request_len,
            max_subscriptions: self.rpc_max_subscriptions_per_connection,
            max_keys: self.rpc_max_keys,
            max_lag_blocks: positive(self.rpc_max_subscriber_lag),
            threads: positive(self.rpc_threads),
        }
    }

    pub(super) fn pool(&self) -> PoolLimits {
        PoolLimits {
            max_transactions: self.pool_limit,
            max_bytes: self.pool_kbytes << 10,
            max_per_sender: self.pool_sender_limit,
            max_future_ms: self.pool_future_seconds * 1000,
        }
    }
}
