//! Limits on what others can make a node hold.

/// How much one validator has made this node hold, at most, against one limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    /// What is counted.
    pub what: &'static str,
    /// The most that any one validator has on its account.
    pub held: usize,
    /// The limit now.
    pub limit: usize,
    /// The limit while quorums form.
    pub base: usize,
}

impl Usage {
    pub(crate) fn fixed(what: &'static str, held: usize, limit: usize) -> Self {
        Self { what, held, limit, base: limit }
    }
}

/// A limit that grows while something over it stands in the way of progress, and shrinks back afterwards.
#[derive(Debug)]
pub(crate) struct Budget {
    base: usize,
    /// How many times the base it admits now.
    multiple: usize,
    /// The same for what is held, since what came in under a higher limit stays until it is pruned.
    covered: usize,
    /// Whether something was set aside since it last grew.
    exceeded: bool,
}

impl Budget {
    pub(crate) fn new(base: usize) -> Self {
        Self { base, multiple: 1, covered: 1, exceeded: false }
    }

    pub(crate) fn limit(&self) -> usize {
        self.base.saturating_mul(self.multiple)
    }

    /// Whether one more fits beside `held`.
    pub(crate) fn has_room(&mut self, held: usize) -> bool {
        self.exceeded |= held >= self.limit();
        held < self.limit()
    }

    /// Call from time to time. `held` is the most that anyone has on this budget.
    pub(crate) fn review(&mut self, stuck: bool, held: usize) {
        if !stuck {
            self.multiple = (self.multiple / 2).max(1);
        } else if self.exceeded {
            self.multiple += 1;
        }
        self.covered = self.covered.min(held.div_ceil(self.base)).max(self.multiple);
        self.exceeded = false;
    }

    pub(crate) fn usage(&self, what: &'static str, held: usize) -> Usage {
        Usage { what, held, limit: self.base.saturating_mul(self.covered), base: self.base }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grows_only_while_it_blocks_progress_and_shrinks_as_it_empties() {
        let mut budget = Budget::new(10);
        budget.review(true, 9);
        assert!(!budget.has_room(10));
        budget.review(false, 10);
        assert_eq!(budget.limit(), 10);
        for limit in [10, 20, 30] {
            assert!(budget.has_room(limit - 1) && !budget.has_room(limit));
            budget.review(true, limit);
        }
        budget.review(false, 25);
        assert_eq!((budget.has_room(25), budget.usage("", 25).limit), (false, 30));
        budget.review(false, 0);
        assert_eq!((budget.limit(), budget.usage("", 0).limit), (10, 10));
    }
}
