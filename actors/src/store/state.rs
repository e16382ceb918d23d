//! Writes the state behind the block log. Nothing in consensus waits for it.

use actix::{Actor, ActorContext, Context, Handler};
use runoff_storage::StateFile;

use crate::Head;
use crate::error::Alarm;

pub(crate) struct StateWriter {
    pub(crate) file: StateFile,
    /// Written first, as only the blocks above the saved state can be executed for it again.
    pub(crate) index: crate::Index,
    pub(crate) alarm: Alarm,
}

impl Actor for StateWriter {
    type Context = Context<Self>;

    /// A save is a burst of work that would make blocks late, so it gets half the share of other threads. With much
    /// less, it falls behind on a busy machine until execution must wait for it. Other systems would lower the priority
    /// of the whole process.
    #[cfg(target_os = "linux")]
    fn started(&mut self, _: &mut Context<Self>) {
        let _ = rustix::process::nice(3);
    }
}

/// Save this accepted block's state. The executor sends the next only after the reply.
pub(crate) struct SaveState {
    /// For an archive, the states since the last save.
    pub(crate) between: Vec<runoff_state::State>,
    pub(crate) head: Head,
}
crate::notifications!(SaveState);

impl Handler<SaveState> for StateWriter {
    type Result = ();

    fn handle(&mut self, SaveState { between, head }: SaveState, context: &mut Context<Self>) {
        let started = std::time::Instant::now();
        match self.index.write().and_then(|()| self.file.save_after(&between, &head.header, &head.state)) {
            Ok(()) => tracing::debug!("Saved the state at height {} in {:.0?}", head.header.number, started.elapsed()),
            Err(error) => {
                self.alarm.raise(error);
                context.stop();
            }
        }
    }
}
