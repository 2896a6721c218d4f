//! A provider's `[provider.openid]` table.

use std::path::{Path, PathBuf};

use eidwerk_eac::Result;
use eidwerk_eac::crypto::Secret;
use eidwerk_ecard::interface::Level;
use eidwerk_net::http::https_url;
use eidwerk_net::tls::Identity;
use serde::Deserialize;

use super::IssuerSettings;
use super::file::invalid;
use super::reader::{Reader, at, socket};
use crate::interfaces::LEVELS;
pub(super) use crate::interfaces::openid::check_redirect_uri;
use crate::interfaces::openid::{Client, ClientKey, Colour, Issuer, Links, Proof, Returns, SigningKeys, Theme};

const MIN_SECRET: usize = 32;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    listen: String,
    issuer: String,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    pub(super) proxy_certificate: Option<PathBuf>,
    signing_keys: Vec<PathBuf>,
    client: Vec<ClientTable>,
    #[serde(default)]
    page: PageTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClientTable {
    id: String,
    secret_file: Option<PathBuf>,
    public_keys: Option<Vec<PathBuf>>,
    redirect_uris: Vec<String>,
    #[serde(default)]
    post_logout_redirect_uris: Vec<String>,
    minimum_level: Option<String>,
    #[serde(default)]
    placeholder_email: bool,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct PageTable {
    logo: Option<PathBuf>,
    colour: Option<String>,
    help_url: Option<String>,
    privacy_url: Option<String>,
    imprint_url: Option<String>,
}

fn level(name: &str) -> Result<Level> {
    let found = LEVELS.into_iter().find_map(|(known, level)| (known == name).then_some(level));
    found.ok_or_else(|| invalid(format!("{name:?} is not one of undefined, normal, substantial and high")))
}

impl Reader<'_> {
    fn client_secret(&self, path: &Path) -> Result<Secret> {
        let secret = self.read_word(path)?;
        // Some libraries form-encode a secret and some do not. These characters are the same both ways.
        let is_plain = secret.expose().iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte));
        if !is_plain || secret.expose().len() < MIN_SECRET {
            return Err(invalid(format!("a secret has {MIN_SECRET} or more ASCII letters, digits, and - _ .")));
        }
        Ok(secret)
    }

    fn client(&self, table: &ClientTable) -> Result<Client> {
        let mut uris = table.redirect_uris.iter().chain(&table.post_logout_redirect_uris);
        uris.try_for_each(|uri| check_redirect_uri(uri))?;
        let proof = match (&table.secret_file, &table.public_keys) {
            (None, None) => Proof::None,
            (Some(path), None) => Proof::Secret(self.client_secret(path)?),
            (None, Some(paths)) if !paths.is_empty() => Proof::Keys(at("public_keys", || {
                paths.iter().map(|path| ClientKey::from_pem(self.read(path)?.expose())).collect()
            })?),
            _ => return Err(invalid("give either secret_file or public_keys with at least one file")),
        };
        Ok(Client {
            id: table.id.clone(),
            proof,
            returns: Returns::Listed {
                after_login: table.redirect_uris.clone(),
                after_logout: table.post_logout_redirect_uris.clone(),
            },
            minimum_level: at("minimum_level", || table.minimum_level.as_deref().map_or(Ok(Level::Undefined), level))?,
            placeholder_email: table.placeholder_email,
        })
    }

    fn theme(&self, table: &PageTable) -> Result<Theme> {
        let link = |key: &str, url: &Option<String>| at(key, || url.as_deref().map(https_url).transpose());
        let mut theme = Theme::default();
        if let Some(path) = &table.logo {
            at("logo", || theme.set_logo(self.read(path)?.expose()))?;
        }
        theme.colour = at("colour", || table.colour.as_deref().map(Colour::parse).transpose())?;
        theme.links = Links {
            help: link("help_url", &table.help_url)?,
            privacy: link("privacy_url", &table.privacy_url)?,
            imprint: link("imprint_url", &table.imprint_url)?,
        };
        Ok(theme)
    }

    fn issuer_tls(&self, table: &Table) -> Result<Option<Identity>> {
        match (&table.certificate, &table.key, &table.proxy_certificate) {
            (Some(certificate), Some(key), None) => {
                at("certificate and key", || self.identity(certificate, key)).map(Some)
            }
            (None, None, Some(_)) => Ok(None),
            _ => Err(invalid("give certificate and key, or proxy_certificate alone if a proxy ends TLS")),
        }
    }

    pub(super) fn issuer(&self, provider: &str, table: &Table) -> Result<IssuerSettings> {
        let url = at("issuer", || https_url(&table.issuer))?.origin().ascii_serialization();
        if url != table.issuer {
            return Err(invalid(format!("issuer: write the origin alone, as {url}")));
        }
        let keys = at("signing_keys", || {
            let files = table.signing_keys.iter().map(|path| self.read(path)).collect::<Result<Vec<_>>>()?;
            SigningKeys::from_pem(files.iter().map(Secret::expose))
        })?;
        let mut clients: Vec<Client> = Vec::new();
        for client in &table.client {
            if client.id.is_empty() || clients.iter().any(|other| other.id == client.id) {
                return Err(invalid(format!("the client id {:?} is empty or there twice", client.id)));
            }
            clients.push(at(&format!("client {:?}", client.id), || self.client(client))?);
        }
        Ok(IssuerSettings {
            beside: axum::Router::new(),
            socket: socket("listen", &table.listen)?,
            tls: self.issuer_tls(table)?,
            issuer: Issuer::new(provider, &url, keys, clients, at("page", || self.theme(&table.page))?),
        })
    }
}
