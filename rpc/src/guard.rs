//! Keeps strangers' web pages away from the port.
//!
//! A browser lets any page call a port on this machine, and says which page in `Origin`. A page can also point its own
//! domain name at this machine, and then only `Host` gives it away.

use std::net::IpAddr;
use std::str::FromStr;

use crate::error::excerpt;

/// The web pages that may call the server. Those on this machine, and the server's own, always may.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origins {
    /// Those with these origins, such as `https://wallet.example`.
    Listed(Vec<String>),
    /// Any.
    All,
}

impl Default for Origins {
    fn default() -> Self {
        Self::Listed(Vec::new())
    }
}

/// Some text is not a list of origins.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an origin: write `all`, or a list like https://wallet.example,http://10.0.0.2:8000")]
pub struct BadOrigin(String);

impl FromStr for Origins {
    type Err = BadOrigin;

    /// Reads `all`, or origins with commas between them.
    fn from_str(text: &str) -> Result<Self, BadOrigin> {
        if text == "all" || text == "*" {
            return Ok(Self::All);
        }
        let origins = text.split(',').map(|origin| origin.trim().trim_end_matches('/')).map(|origin| {
            let is_origin = origin == "null" || authority(origin).is_some_and(|rest| !rest.contains(['/', '*', ' ']));
            if is_origin { Ok(origin.to_owned()) } else { Err(BadOrigin(origin.to_owned())) }
        });
        origins.collect::<Result<_, _>>().map(Self::Listed)
    }
}

fn authority(origin: &str) -> Option<&str> {
    origin.split_once("://").map(|(_, authority)| authority)
}

fn without_port(authority: &str) -> &str {
    authority.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(authority, |(host, _)| host)
}

fn ip_address(authority: &str) -> Option<IpAddr> {
    let host = without_port(authority);
    host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host).parse().ok()
}

fn is_this_machine(authority: &str) -> bool {
    without_port(authority).eq_ignore_ascii_case("localhost")
        || ip_address(authority).is_some_and(|ip| ip.is_loopback())
}

/// Decides which requests are served.
pub(crate) struct Guard {
    pub(crate) origins: Origins,
    /// A server that listens beyond this machine is reached under names that it cannot know.
    pub(crate) any_host: bool,
}

impl Guard {
    /// Judges a request by its `Host` and `Origin` headers. A refusal says how the operator can allow it.
    pub(crate) fn check(&self, host: Option<&str>, origin: Option<&str>) -> Result<(), String> {
        let Origins::Listed(listed) = &self.origins else { return Ok(()) };
        let is_listed_host = |host| {
            let mut hosts = listed.iter().filter_map(|origin| authority(origin)).map(without_port);
            hosts.any(|listed| listed.eq_ignore_ascii_case(without_port(host)))
        };
        let host = host.unwrap_or_default();
        if !(self.any_host || is_this_machine(host) || is_listed_host(host)) {
            return Err(format!(
                "The host {:?} is not allowed: use localhost, or list it in --rpc-cors",
                excerpt(host)
            ));
        }
        let Some(origin) = origin else { return Ok(()) };
        let is_near = |page: &str| is_this_machine(page) || (page == host && ip_address(page).is_some());
        if authority(origin).is_some_and(is_near) || listed.iter().any(|listed| listed.eq_ignore_ascii_case(origin)) {
            return Ok(());
        }
        Err(format!("The origin {:?} is not allowed: list it in --rpc-cors", excerpt(origin)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn by_default_only_this_machine_is_served() {
        let guard = Guard { origins: Origins::default(), any_host: false };
        for near in ["localhost", "LOCALHOST:9944", "127.0.0.1:9944", "[::1]:9944", "[::1]"] {
            assert_eq!(guard.check(Some(near), None), Ok(()));
            assert_eq!(guard.check(Some("127.0.0.1:1"), Some(&format!("http://{near}"))), Ok(()));
        }
        for far in
            ["", "page.example", "localhost.page.example", "127.0.0.1.page.example:80", "localhost:1@page.example"]
        {
            assert!(guard.check(Some(far), None).is_err(), "{far}");
            assert!(guard.check(Some("localhost"), Some(&format!("http://{far}"))).is_err(), "{far}");
        }
        assert!(guard.check(Some("localhost"), Some("null")).is_err());
    }

    #[test]
    fn an_open_server_still_checks_origins() {
        let guard = Guard { origins: "https://wallet.example/".parse().unwrap(), any_host: true };
        assert_eq!(guard.check(Some("node.example"), Some("https://wallet.example")), Ok(()));
        assert_eq!(guard.check(Some("192.0.2.1:9944"), Some("http://192.0.2.1:9944")), Ok(()));
        assert!(guard.check(Some("node.example"), Some("http://wallet.example")).is_err());
        assert!(guard.check(Some("page.example:9944"), Some("http://page.example:9944")).is_err());
    }

    #[test]
    fn a_list_of_origins_is_checked() {
        assert_eq!("all".parse(), Ok(Origins::All));
        for text in ["", "wallet.example", "https://", "https://*.example", "https://wallet.example/page"] {
            assert!(text.parse::<Origins>().is_err(), "{text}");
        }
    }
}
