//! Decides whether a request that has failed is made again.

use std::time::{Duration, Instant};

use anyhow::{Error, Result, bail};

use super::RETRY;
use super::connection::Connection;

/// How often to try a second connection. The client reconnects by itself, but does not say why it fails.
const PROBE: Duration = Duration::from_secs(1);

/// The failures of one request, since it last succeeded.
pub(super) struct Retry {
    /// When the latest attempt began.
    began: Instant,
    probed: Instant,
    /// When the current unbroken series of refusals began.
    refused: Option<Instant>,
}

impl Retry {
    pub(super) fn new() -> Self {
        Self { began: Instant::now(), probed: Instant::now(), refused: None }
    }

    /// Waits until the next attempt is due, or fails if the server refuses permanently.
    pub(super) async fn after(&mut self, connection: &Connection, error: Error) -> Result<()> {
        if connection.is_up() || self.probed.elapsed() >= PROBE {
            self.probed = Instant::now();
            match connection.refusal(error, self.began).await {
                Some(refusal) => {
                    if self.refused.get_or_insert_with(Instant::now).elapsed() >= refusal.patience {
                        bail!("NATS at {} refuses: {refusal}", connection.address);
                    }
                }
                None => self.refused = None,
            }
        }
        tokio::time::sleep(RETRY).await;
        self.began = Instant::now();
        Ok(())
    }
}
