//! The versions of a runtime that one binary holds.

use std::sync::Arc;

use runoff_state::{Changes, State};
use serde_json::Value;

use super::version::Code;
use crate::{Development, Fault, GenesisError, Runtime, ValidatorKey};

/// The key of a `genesis` section that picks the runtime a chain starts with.
pub(crate) const SPEC_VERSION: &str = "specVersion";

/// The versions of a runtime that one binary holds: at least one. Cheap to clone.
#[derive(Clone)]
pub struct Runtimes(Arc<[Arc<dyn Runtime>]>);

impl<R: Runtime + 'static> From<R> for Runtimes {
    fn from(runtime: R) -> Self {
        Self(Arc::new([Arc::new(runtime)]))
    }
}

impl Runtimes {
    /// Adds a later version.
    ///
    /// # Panics
    /// If its `spec_version` is not above all the others.
    #[must_use]
    pub fn then(self, runtime: impl Runtime + 'static) -> Self {
        let (last, next) = (self.latest().version().spec_version, runtime.version().spec_version);
        assert!(next > last, "runtime version {next} is listed after version {last}: list each once, oldest first");
        Self(self.0.iter().cloned().chain([Arc::new(runtime) as Arc<dyn Runtime>]).collect())
    }

    /// Every version, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<dyn Runtime>> {
        self.0.iter()
    }

    /// The newest version.
    pub fn latest(&self) -> &Arc<dyn Runtime> {
        self.0.last().expect("the list is never empty")
    }

    /// The version that `state` names: the one that reads it, and executes the next block.
    pub fn at(&self, state: &State) -> Result<&Arc<dyn Runtime>, Fault> {
        let Code::Native { spec_name: name, spec_version: version } = Code::read(state)?;
        let found = self.find(version.into()).filter(|runtime| runtime.version().spec_name == name);
        found.ok_or_else(|| Fault::MissingRuntime { name, version, held: self.held() })
    }

    /// The `genesis` section of a development chain, which starts on the newest version.
    pub fn development_genesis(&self, development: &Development) -> Value {
        let mut section = self.latest().development_genesis(development);
        if self.0.len() > 1 {
            section[SPEC_VERSION] = self.latest().version().spec_version.into();
        }
        section
    }

    /// The state that a spec's `genesis` section describes, built by the version under its key `specVersion`.
    /// Without that key it is the oldest, so that a chain's genesis stays the same as versions are added.
    pub fn genesis(&self, section: &Value, validators: &[ValidatorKey]) -> Result<Changes, GenesisError> {
        let Some(wanted) = section.get(SPEC_VERSION) else { return self.0[0].genesis(section, validators) };
        let runtime = wanted.as_u64().and_then(|version| self.find(version)).ok_or_else(|| GenesisError {
            path: format!("genesis.{SPEC_VERSION}"),
            problem: format!("it is {wanted}, but this binary holds only {}", self.held()),
        })?;
        runtime.genesis(section, validators)
    }

    /// Whether this binary holds `spec_version`.
    pub fn holds(&self, spec_version: u32) -> bool {
        self.find(spec_version.into()).is_some()
    }

    fn find(&self, spec_version: u64) -> Option<&Arc<dyn Runtime>> {
        self.0.iter().find(|runtime| u64::from(runtime.version().spec_version) == spec_version)
    }

    fn held(&self) -> String {
        let versions = self.0.iter().map(|runtime| runtime.version());
        Vec::from_iter(versions.map(|held| format!("{} version {}", held.spec_name, held.spec_version))).join(", ")
    }
}
