//! Gives each party of a sandbox its port, its TLS certificates and its licence.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use eidwerk_authority::authorisation::{FieldOfUse, HASH};
use eidwerk_background::admin::Role;
use eidwerk_background::ca::Grant;
use eidwerk_background::{CRL_PATH, SERVICE_PATH, central};
use eidwerk_eac::chat::{Rights, TerminalType};
use eidwerk_eac::field::Field;
use eidwerk_eac::trace::Tracer;
use eidwerk_eac::trust::TrustStore;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::http::https_url;
use eidwerk_server::{Config, Server, Subscription};
use tokio::net::TcpListener;

use crate::state::{Credential, State};
use crate::{Credentials, World};

#[derive(Clone, Copy)]
pub(crate) struct Shop {
    pub(crate) id: &'static str,
    pub(crate) holder: &'static str,
    pub(crate) name: &'static str,
}

pub(crate) const SHOPS: [Shop; 2] = [
    Shop { id: "shop", holder: "DETESTSHOP", name: "TEST Shop" },
    Shop { id: "library", holder: "DETESTLIB", name: "TEST Library" },
];

/// Shop, PAOS, eID-Interface, second shop, authorities, central services, console, eID-Client.
pub const PORTS: u16 = 8;

pub(crate) struct Port {
    pub(crate) listener: TcpListener,
    pub(crate) number: u16,
    pub(crate) origin: String,
}

impl Port {
    /// On loopback; 0 takes any free one.
    pub(crate) async fn bind(port: u16) -> Result<Self> {
        let failed = |error| Failure::ListenFailed.because(format!("port {port}: {error}"));
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(failed)?;
        let number = listener.local_addr().map_err(failed)?.port();
        Ok(Self { listener, number, origin: format!("https://localhost:{number}") })
    }

    /// This one if it is free, or else any.
    pub(crate) async fn prefer(port: u16) -> Result<Self> {
        match Self::bind(port).await {
            Err(_) => Self::bind(0).await,
            bound => bound,
        }
    }

    /// For pages that must need no certificate.
    pub(crate) fn plain_origin(&self) -> String {
        format!("http://127.0.0.1:{}", self.number)
    }
}

/// In a row from `base`, or else the `last` ones where they are free.
pub(crate) async fn listen(base: Option<u16>, last: &[u16]) -> Result<[Port; PORTS as usize]> {
    let mut ports = Vec::new();
    for offset in 0..PORTS {
        ports.push(match base.filter(|base| *base != 0).map(|base| base.checked_add(offset)) {
            Some(None) => {
                return Err(Failure::InvalidInput.because(format!("the base port leaves no room for {PORTS} ports")));
            }
            Some(Some(port)) => Port::bind(port).await?,
            None => Port::prefer(last.get(usize::from(offset)).copied().unwrap_or(0)).await?,
        });
    }
    ports.try_into().map_err(|_| Failure::Internal.into())
}

pub(crate) struct Wiring<'a> {
    pub(crate) world: &'a World,
    pub(crate) state: &'a mut State,
    pub(crate) authority_url: &'a str,
}

impl Wiring<'_> {
    /// Writes a client's certificate and key where other programs can use them.
    pub(crate) fn export(&self, id: &str, client: &Credential) -> Result<Credentials> {
        Ok(Credentials {
            tls_cert: self.world.write(&format!("{id}-cert.pem"), client.certificate.pem())?,
            tls_key: self.world.write(&format!("{id}-key.pem"), client.key.pem())?,
        })
    }

    pub(crate) fn offices(&mut self) -> Result<BTreeMap<Role, Credentials>> {
        let office = |role: Role| {
            let client = self.state.client(role.name(), &format!("TEST {}", role.name()))?;
            self.world.background().set_office(role, &client.certificate.der()?)?;
            Ok((role, self.export(role.name(), &client)?))
        };
        Role::ALL.into_iter().map(office).collect()
    }

    /// `servers` are the TLS servers that the holder's eID-Client will meet.
    pub(crate) fn subscription(
        &mut self,
        id: &str,
        mut grant: Grant,
        rights: Rights,
        servers: &[&Credential],
    ) -> Result<Subscription> {
        let client = self.state.at_the_ca(id, &grant.holder)?;
        grant.rights = rights.names(TerminalType::AuthenticationTerminal);
        grant.client_certificate = client.certificate.der()?;
        grant.tls_certificate_hashes = servers
            .iter()
            .map(|server| Ok(hex::encode(HASH.digest(&server.certificate.der()?))))
            .collect::<Result<_>>()?;
        let background = self.world.background();
        background.grant(&grant)?;
        let url = https_url(&format!("{}{SERVICE_PATH}", self.authority_url))?;
        let mut subscription = Subscription::new(
            id,
            grant.first_reference()?,
            url,
            self.state.connector(&client)?,
            background.list_signer()?,
        );
        subscription.crl_url = Some(format!("{}{CRL_PATH}", self.authority_url));
        Ok(subscription)
    }

    pub(crate) fn shop(
        &mut self,
        shop: Shop,
        origin: &str,
        servers: [&Credential; 2],
        pseudonymous_signatures: bool,
    ) -> Result<Subscription> {
        let mut grant = Grant::default();
        (grant.holder, grant.name, grant.url) =
            (shop.holder.to_owned(), Some(shop.name.to_owned()), Some(origin.to_owned()));
        grant.pseudonymous_signatures = pseudonymous_signatures;
        self.provider(shop.id, grant, servers)
    }

    /// With the right to every field.
    pub(crate) fn provider(&mut self, id: &str, grant: Grant, servers: [&Credential; 2]) -> Result<Subscription> {
        self.subscription(id, grant, Field::ALL.iter().map(|field| field.right()).collect(), &servers)
    }

    pub(crate) fn central(
        &mut self,
        service: central::Service,
        origin: &str,
        web: &Credential,
    ) -> Result<Subscription> {
        let mut grant = Grant::default();
        (grant.holder, grant.name, grant.url) =
            (service.holder().to_owned(), Some(service.name().to_owned()), Some(origin.to_owned()));
        grant.field_of_use = Some(FieldOfUse::Authorities);
        self.subscription(service.id(), grant, service.rights(), &[web])
    }
}

/// What the sandbox's eID-Servers have in common.
pub(crate) struct Servers {
    pub(crate) world: World,
    /// Besides the world's own CSCAs.
    pub(crate) trust: TrustStore,
    pub(crate) tracer: Tracer,
}

impl Servers {
    /// `name` is that of its database.
    pub(crate) async fn open(&self, name: &str, subscriptions: &[Subscription]) -> Result<Server> {
        let (background, mut trust) = (self.world.background(), self.trust.clone());
        background.documents()?.roots().try_for_each(|root| trust.add(root))?;
        let database = self.world.path(&format!("{name}.sqlite"));
        let is_new = !database.exists();
        let mut config = Config::new(database, self.world.state()?.read()?.database_key.clone(), trust);
        (config.clock, config.tells_clients_why, config.tracer) =
            (background.clock().clone(), true, self.tracer.clone());
        let mut server = Server::open(config).await?;
        for mut subscription in subscriptions.iter().cloned() {
            // The CA may remember keys that were deleted with the database.
            if is_new {
                subscription.first_chr = background.start_over(subscription.first_chr.holder()).await?;
            }
            server.subscribe(subscription).await?;
        }
        Ok(server)
    }
}
