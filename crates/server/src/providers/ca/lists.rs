//! Fetching the lists (TR-03129-3, 3.2 and 5.3). A list that is refused leaves the last good one in use.

use std::sync::Arc;

use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::pki::{Payload, Request};
use eidwerk_terminal::BlockedCards;

use super::client::CaClient;
use super::{Licensee, Refresh, crl};
use crate::providers::lists::{ConfirmedList, StoredBlockList, apart};
use crate::providers::trust::DocumentList;

/// In seconds: master list, defect list and CRL change rarely.
const DOCUMENT_LIST_INTERVAL: i64 = 6 * 60 * 60;

pub(super) struct ListFetcher {
    licensee: Licensee,
    stored: StoredBlockList,
}

/// What a block list is asked for with, and held against.
struct Wanted {
    sector: Vec<u8>,
    /// What the list in use calls the sector. Without it, a list with a single sector may call that anything.
    listed_as: Option<Vec<u8>>,
}

impl ListFetcher {
    pub(super) fn new(licensee: Licensee) -> Self {
        let stored =
            StoredBlockList::new(licensee.providers.store.clone(), licensee.name(), &licensee.settings.list_signer);
        Self { licensee, stored }
    }

    pub(super) async fn resume(&mut self) -> Result<()> {
        self.licensee.providers.documents.demand(self.licensee.name(), self.licensee.settings.sources()).await?;
        self.adopt_block_list().await
    }

    /// One outcome for each list. One that any provider or node has fetched lately is not due.
    pub(super) async fn fetch_document_lists(&self, ca: &mut CaClient, scope: Refresh) -> Vec<Result<()>> {
        let providers = &self.licensee.providers;
        let interval = DOCUMENT_LIST_INTERVAL.min((providers.max_ages().document_lists.as_secs() / 3) as i64);
        let mut outcomes = vec![providers.documents.adopt().await];
        for list in self.licensee.settings.sources() {
            let trust = providers.trust();
            let confirmed = trust.confirmed.get(&list).copied().flatten();
            let has_run_out =
                matches!(list, DocumentList::Crl(_)) && trust.store.check_crls(self.licensee.today()).is_err();
            if scope >= Refresh::Lists
                || has_run_out
                || confirmed.is_none_or(|time| self.licensee.now() - time >= interval)
            {
                outcomes.push(self.fetch_document_list(ca, &list).await.map_err(|error| error.within(list.name())));
            }
        }
        outcomes
    }

    async fn fetch_document_list(&self, ca: &mut CaClient, list: &DocumentList) -> Result<()> {
        let file = match list {
            DocumentList::Master => ca.call(&Request::GetMasterList).await?.file()?,
            DocumentList::Crl(address) => {
                crl::fetch(address, &self.licensee.settings, ca.authority.connector()).await?
            }
            DocumentList::Defects => ca.call(&Request::GetDefectList).await?.file()?,
        };
        self.licensee.providers.documents.accept(list, file, &self.licensee.providers.clock).await
    }

    fn in_use(&self) -> Option<ConfirmedList> {
        let provider = self.licensee.providers.registry.by_name(self.licensee.name()).ok()?;
        provider
            .last_block_list()
            .filter(|list| provider.credentials.sector_id().is_ok_and(|sector| list.cards.sector() == sector))
    }

    fn put_to_use(&self, list: ConfirmedList) {
        self.licensee.providers.registry.set_block_list(self.licensee.name(), list.cards, list.confirmed);
    }

    /// Takes the stored list, unless the one in use is newer. Without a certificate there is no sector to have one for.
    async fn adopt_block_list(&mut self) -> Result<()> {
        if self.licensee.providers.registry.by_name(self.licensee.name()).is_err() {
            return Ok(());
        }
        let edition = |list: &ConfirmedList| (list.cards.issued(), list.confirmed);
        if let Some(stored) = self.stored.news().await?
            && self.in_use().is_none_or(|own| edition(&own) <= edition(&stored))
        {
            self.put_to_use(stored);
        }
        Ok(())
    }

    pub(super) async fn fetch_block_list(&mut self, ca: &mut CaClient, scope: Refresh) -> Result<()> {
        let Ok(provider) = self.licensee.providers.registry.by_name(self.licensee.name()) else { return Ok(()) };
        let sector = provider.credentials.sector_id()?;
        // The snapshot would keep a replaced list in memory.
        drop(provider);
        self.adopt_block_list().await?;
        let old = self.in_use();
        let listed_as = old.as_ref().filter(|_| scope < Refresh::Certificate).map(|old| old.cards.listed_as().to_vec());
        let wanted = Wanted { sector, listed_as: self.licensee.settings.sector_name.clone().or(listed_as) };
        let list = self.newest_block_list(ca, &wanted, old).await.map_err(|error| error.within("block_list"))?;
        self.put_to_use(list.clone());
        if !self.stored.save(&list).await? {
            self.adopt_block_list().await?;
            self.stored.save(&self.in_use().unwrap_or(list)).await?;
        }
        Ok(())
    }

    async fn newest_block_list(
        &self,
        ca: &mut CaClient,
        wanted: &Wanted,
        old: Option<ConfirmedList>,
    ) -> Result<ConfirmedList> {
        let name = self.licensee.name();
        let note_refusal =
            |error: &eidwerk_eac::Error| self.licensee.providers.registry.note_refused_list(name, error.clone());
        let follows =
            |new: ConfirmedList| old.iter().try_for_each(|old| new.cards.check_follows(&old.cards)).map(|()| new);
        if let Some(old) = &old {
            match self.ask(ca, wanted, Some(old.cards.clone())).await.and_then(follows) {
                // A complete list would not get through either.
                Err(error) if matches!(error.failure(), Failure::ConnectionFailed | Failure::TlsFailed) => {
                    return Err(error);
                }
                Err(error) => {
                    tracing::warn!("{name}: {error}; fetching the complete block list");
                    note_refusal(&error);
                }
                Ok(list) => return Ok(list),
            }
        }
        let complete = self.ask(ca, wanted, None).await.inspect_err(note_refusal)?;
        // A CA may make its complete list only once a day (5.1.1).
        let newest = self.ask(ca, wanted, Some(complete.cards.clone())).await.unwrap_or_else(|error| {
            tracing::warn!("{name}: {error}");
            complete
        });
        follows(newest).inspect_err(note_refusal)
    }

    async fn ask(&self, ca: &mut CaClient, wanted: &Wanted, base: Option<Arc<BlockedCards>>) -> Result<ConfirmedList> {
        let asked = self.licensee.now();
        let request = Request::GetBlockList {
            base: base.as_ref().map(|list| list.id().to_vec()),
            sector: Some(wanted.sector.clone()),
        };
        let response = ca.call(&request).await?;
        let is_unchanged = response.code == "ok_no_update_needed";
        match (response.accepted()?, base) {
            (Payload::None, Some(cards)) if is_unchanged => Ok(ConfirmedList { cards, confirmed: asked }),
            (Payload::Delta { added, removed }, Some(base)) => {
                let signer = self.licensee.settings.list_signer.clone();
                let today = self.licensee.today();
                let cards = apart(move || base.updated_on(&added, &removed, &signer, today)).await?;
                Ok(ConfirmedList { cards: Arc::new(cards), confirmed: asked })
            }
            (Payload::Url(url), _) => {
                let name = wanted.listed_as.as_ref().unwrap_or(&wanted.sector);
                let cards = match self.download(ca, &url, wanted, Some(name.clone())).await {
                    Err(error) if error.failure() == Failure::ListWrongSector && wanted.listed_as.is_none() => {
                        self.download(ca, &url, wanted, None).await?
                    }
                    outcome => outcome?,
                };
                // A complete list is only as current as its signature.
                let confirmed = Some(cards.issued()).filter(|issued| *issued > 0).unwrap_or(asked).min(asked);
                Ok(ConfirmedList { cards: Arc::new(cards), confirmed })
            }
            _ => Err(Failure::ProtocolViolation.because("the CA's response has no block list that was asked for")),
        }
    }

    async fn download(
        &self,
        ca: &CaClient,
        url: &str,
        wanted: &Wanted,
        listed_as: Option<Vec<u8>>,
    ) -> Result<BlockedCards> {
        let download = ca.download(url).await?;
        let signer = self.licensee.settings.list_signer.clone();
        let sector = wanted.sector.clone();
        let today = self.licensee.today();
        apart(move || {
            Ok(BlockedCards::load_listed_as(download, &signer, listed_as.as_deref(), today)?.for_sector(sector))
        })
        .await
    }
}
