//! Postcards by way of the OpenFlow channel, for a thread that may block.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use switchd_control::postcards::Order;
use switchd_control::report::{Done, PostcardBatch};
use switchd_control::tsn::{Fetch, Fetched, MAX_TEXT_LEN, StopPostcards, kind};
use switchd_control::{Failure, Response};
use switchd_model::Problem;
use switchd_model::network::NodeId;
use tokio::runtime::Handle;

use crate::hub::Hub;
use crate::inquiry::{Feed, Switches};
use crate::south::channel::{Channel, Trouble};

const POLL: Duration = Duration::from_millis(50);
/// No switch makes a longer line.
const MAX_LINE_LEN: usize = 1 << 20;

pub struct Channels<'a> {
    pub hub: &'a Hub,
    pub runtime: Handle,
}

struct Fetching(mpsc::Receiver<PostcardBatch>);

impl Feed for Fetching {
    fn next(&mut self, patience: Duration) -> Result<Option<PostcardBatch>, Failure> {
        Ok(self.0.recv_timeout(patience).ok())
    }
}

impl Switches for Channels<'_> {
    fn start(
        &self,
        node: NodeId,
        order: &Order,
    ) -> Result<(PostcardBatch, Box<dyn Feed>), Failure> {
        let channel = self.hub.state().connection(node).map(|own| own.channel.clone());
        let begin = async {
            let channel = channel.ok_or(Trouble::Silent)?;
            let start: PostcardBatch = channel.call(kind::START_POSTCARDS, order).await?;
            let (batches, feed) = mpsc::channel();
            tokio::spawn(fetch(channel, start.session, batches));
            Ok((start, Box::new(Fetching(feed)) as Box<dyn Feed>))
        };
        self.runtime.block_on(begin).map_err(|trouble: Trouble| {
            let subject = format!("switch {}", self.hub.state().name(node));
            Failure::refused(Problem::from(trouble).about(subject))
        })
    }
}

/// Passes on a session's batches, and ends it if they are no longer wanted.
async fn fetch(channel: Arc<Channel>, id: u32, batches: mpsc::Sender<PostcardBatch>) {
    let mut lines = String::new();
    'session: while lines.len() < MAX_LINE_LEN
        && let Ok(Fetched { text }) = channel.call(kind::FETCH_POSTCARDS, &Fetch { id }).await
    {
        lines += &text;
        while let Some(end) = lines.find('\n') {
            let line: String = lines.drain(..=end).collect();
            let response = serde_json::from_str::<Response<PostcardBatch>>(&line);
            let Ok(Response { result: Some(batch), .. }) = response else { break 'session };
            let is_last = batch.last;
            match batches.send(batch) {
                _ if is_last => return,
                Ok(()) => {}
                Err(_) => break 'session,
            }
        }
        if text.len() < MAX_TEXT_LEN / 2 {
            tokio::time::sleep(POLL).await;
        }
    }
    _ = channel.call::<Done>(kind::STOP_POSTCARDS, &StopPostcards { id: Some(id) }).await;
}
