//! The names of a run's keys. All start with its prefix, and none has a hash tag of its own.

#[derive(Debug)]
pub struct Keys {
    prefix: String,
}

impl Keys {
    pub fn new(prefix: String) -> Self {
        Self { prefix }
    }

    pub fn queue(&self, queue: usize) -> String {
        format!("{}:q:{queue}", self.prefix)
    }

    pub fn processing(&self, list: usize) -> String {
        format!("{}:p:{list}", self.prefix)
    }

    pub fn dead(&self, queue: usize) -> String {
        format!("{}:dead:{queue}", self.prefix)
    }

    /// The processing list of whoever empties the dead-letter lists or finishes the last jobs.
    pub fn sweep(&self) -> String {
        format!("{}:sweep", self.prefix)
    }

    /// The queue that `--held` jobs are leased from.
    pub fn held_source(&self) -> String {
        format!("{}:held", self.prefix)
    }

    pub fn held(&self, list: usize) -> String {
        format!("{}:held:{list}", self.prefix)
    }
}
