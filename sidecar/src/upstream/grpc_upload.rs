//! Passes a gRPC caller's messages to the application, for as long as the call lasts and the caller has access.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use bytes::Bytes;
use h2::{Reason, SendStream};
use http_body::{Body, Frame};
use tokio::sync::oneshot;

use crate::gate::Gate;
use crate::http::RequestBody;
use crate::streams::{Side, StreamHandle};
use crate::util::budget::Account;
use crate::util::{BoxError, ChargedBytes};

pub struct GrpcUpload {
    pub body: RequestBody,
    pub stream: SendStream<ChargedBytes>,
    pub gate: Arc<Gate>,
    pub account: Arc<Account>,
}

impl GrpcUpload {
    /// Ends by resetting the stream, which frees what the application has not read. On a call that is complete, that
    /// sends nothing.
    pub async fn run(mut self, handle: StreamHandle, cancelled: oneshot::Receiver<()>) {
        let fails = async {
            if self.copy().await.is_ok() {
                std::future::pending::<()>().await;
            }
        };
        tokio::select! {
            biased;
            _ = cancelled => {}
            _ = poll_fn(|cx| handle.poll_ended(Side::Request, cx)) => {}
            () = fails => {}
        }
        self.stream.send_reset(Reason::CANCEL);
    }

    async fn copy(&mut self) -> Result<(), BoxError> {
        let mut has_ended = self.body.is_end_stream();
        while !has_ended {
            let frame = self.next_frame().await?;
            has_ended = frame.is_none() || self.body.is_end_stream();
            match frame.unwrap_or(Frame::data(Bytes::new())).into_trailers() {
                Ok(trailers) => return Ok(self.stream.send_trailers(self.gate.reserved.filter_trailers(trailers))?),
                Err(data) => self.send(data.into_data().unwrap_or_default(), has_ended).await?,
            }
        }
        Ok(())
    }

    async fn next_frame(&mut self) -> Result<Option<Frame<Bytes>>, BoxError> {
        poll_fn(|cx| {
            if let Poll::Ready(reason) = self.stream.poll_reset(cx)? {
                return Poll::Ready(Err(h2::Error::from(reason).into()));
            }
            Pin::new(&mut self.body).poll_frame(cx).map(|frame| Ok(frame.transpose()?))
        })
        .await
    }

    /// Capacity is reserved only with data in hand, or an idle call would take some of the connection's window.
    async fn send(&mut self, data: Bytes, is_last: bool) -> Result<(), BoxError> {
        let needs_capacity = !data.is_empty();
        let data = ChargedBytes::new(data, &self.account);
        if needs_capacity {
            self.stream.reserve_capacity(1);
            while self.stream.capacity() == 0 {
                poll_fn(|cx| self.stream.poll_capacity(cx)).await.ok_or("the application has ended the call")??;
            }
        }
        Ok(self.stream.send_data(data, is_last)?)
    }
}
