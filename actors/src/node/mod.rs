//! Starting and stopping a node.

mod opened;
mod supervisor;
mod tree;

use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use runoff_storage::Disk;
use tokio::sync::oneshot;

pub(crate) use supervisor::Supervisor;

use crate::error::Alarm;
use crate::{Client, NodeConfig, NodeError};

/// A running node. Dropping it stops the node.
pub struct Node {
    client: Client,
    alarm: Alarm,
    /// Dropping the sender stops the thread.
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Node {
    /// Opens the node's files, brings its state up to date, and starts its actors and its network on threads of
    /// their own. It needs no async runtime.
    pub fn start(config: NodeConfig) -> Result<Self, NodeError> {
        Self::start_on(Disk::directory(&config.data_dir)?, config)
    }

    /// As [`Self::start`], with `disk` in place of the data directory.
    pub(crate) fn start_on(disk: Disk, config: NodeConfig) -> Result<Self, NodeError> {
        let (alarm, (report, started), (stop, stopped)) = (Alarm::default(), mpsc::channel(), oneshot::channel());
        let thread_alarm = alarm.clone();
        let run = move || tree::run(disk, config, &thread_alarm, move |client| drop(report.send(client)), stopped);
        let thread = thread::Builder::new().name("node".into()).spawn(run).map_err(NodeError::thread)?;
        let Ok(client) = started.recv() else {
            let panic = thread.join().err().map(|panic| NodeError::panicked("start-up", &*panic));
            return Err(alarm.reason().or(panic).expect("a thread that did not report has failed"));
        };
        Ok(Self { client, alarm, running: Some((stop, thread)) })
    }

    /// Reads the chain, and reaches the pool.
    pub fn client(&self) -> Client {
        self.client.clone()
    }

    /// Waits until some part of the node fails, which stops all the others, and gives the reason.
    pub async fn failed(&self) -> NodeError {
        self.alarm.raised().await
    }

    /// Stops the node, closes its files and frees its directory. An error is the reason why it had already failed.
    pub fn stop(mut self) -> Result<(), NodeError> {
        self.stop_and_wait();
        self.alarm.reason().map_or(Ok(()), Err)
    }

    fn stop_and_wait(&mut self) {
        let Some((stop, thread)) = self.running.take() else { return };
        drop(stop);
        if let Err(panic) = thread.join() {
            self.alarm.raise(NodeError::panicked("Node", &*panic));
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.stop_and_wait();
    }
}
