//! Finding peers.

use std::collections::BTreeSet;
use std::time::SystemTime;

use super::*;

pub(super) async fn until(what: &str, condition: impl Fn() -> bool) {
    let wait = async {
        while !condition() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, wait).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"));
}

impl Peer {
    fn peers(&self) -> BTreeSet<PeerId> {
        self.network.peers().into_iter().collect()
    }

    async fn links_to(&self, seeds: &[u8]) {
        until(&format!("links to {seeds:?}"), || seeds.iter().all(|seed| self.peers().contains(&id(*seed)))).await;
    }
}

fn places(in_peers: usize, out_peers: usize, config: Config) -> Config {
    Config { limits: Limits { in_peers, out_peers, ..config.limits }, ..config }
}

fn behind(sentry: &Peer, mut config: Config) -> Config {
    (config.joining.reserved_nodes, config.joining.reserved_only) = (vec![sentry.network.address()], true);
    config
}

#[tokio::test]
async fn strangers_find_each_other_even_through_a_full_boot_node() {
    let boot = Peer::start(places(0, 0, config(1, &[])));
    let nodes = [2, 3, 4].map(|seed| Peer::start(config(seed, &[boot.network.address()])));
    nodes[0].links_to(&[3, 4]).await;
    nodes[1].links_to(&[2, 4]).await;
    assert_eq!(boot.peers(), BTreeSet::new());
}

#[tokio::test]
async fn validators_find_and_keep_each_other_with_every_place_taken() {
    let boot = Peer::start(places(1, 0, member(1, None, &[])));
    let validator = |seed, index| Peer::start(places(1, 0, member(seed, Some(index), &[boot.network.address()])));
    let _early = Peer::start(places(0, 0, config(10, &[boot.network.address()])));
    boot.links_to(&[10]).await;
    let first = validator(2, 0);
    let _stranger = Peer::start(places(0, 0, config(11, &[first.network.address()])));
    first.links_to(&[11]).await;

    let (second, third) = (validator(3, 1), validator(4, 2));
    first.links_to(&[3, 4, 11]).await;
    second.links_to(&[2, 4]).await;

    // With the boot node gone, one comes back under another key, at another port, knowing one of the others.
    drop((boot, third));
    let moved = Peer::start(places(0, 0, member(5, Some(2), &[first.network.address()])));
    moved.links_to(&[2, 3]).await;
    second.network.disconnect(id(5));
    sleep(QUIET).await;
    moved.links_to(&[2, 3]).await;
}

#[tokio::test]
async fn a_sentry_stands_in_for_a_validator_whose_address_nobody_learns() {
    // The sentry reaches it through `door`, and it has been given `lure` as a public address by mistake.
    let (lure, public) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), Peer::start(places(0, 0, member(1, Some(0), &[]))));
    let (door, mut sentry) = (Relay::start().await, places(1, 0, member(2, None, &[public.network.address()])));
    sentry.joining.reserved_nodes.push(door.address_of(3));
    sentry.boot_nodes.push(door.address_of(3));
    let sentry = Peer::start(sentry);
    let mut hidden = behind(&sentry, member(3, Some(1), &[public.network.address()]));
    hidden.joining.public_addresses.push(lure.local_addr().unwrap().into());
    let hidden = Peer::start(hidden);
    door.point_at(Some(&hidden));
    sentry.links_to(&[1, 3]).await;

    // This node dials whatever it hears of.
    let spy = Peer::start(member(4, Some(2), &[public.network.address()]));
    spy.links_to(&[1, 2]).await;
    assert!(timeout(4 * QUIET, lure.accept()).await.is_err(), "its public address was advertised");
    assert_eq!(door.connections.load(Relaxed), 1, "the sentry passed its address on");

    let _caller = Peer::start(member(5, Some(3), &[hidden.network.address()]));
    sleep(QUIET).await;
    assert_eq!(hidden.peers(), BTreeSet::from([id(2)]));
}

#[tokio::test]
async fn peers_dial_the_public_address_and_not_the_socket() {
    let (boot, proxy) = (Peer::start(config(1, &[])), Relay::start().await);
    let mut proxied = places(8, 0, config(2, &[boot.network.address()]));
    proxied.joining.public_addresses = vec![Endpoint::Name(Family::V4, "localhost".into(), proxy.socket.port())];
    let proxied = Peer::start(proxied);
    proxy.point_at(Some(&proxied));
    boot.links_to(&[2]).await;
    Peer::start(config(3, &[boot.network.address()])).links_to(&[2]).await;
    assert!(proxy.connections.load(Relaxed) > 0);
}

#[tokio::test]
async fn a_name_is_looked_up_again_until_it_leads_to_the_boot_node() {
    static LOOKUPS: AtomicUsize = AtomicUsize::new(0);
    let boot = Peer::start(config(1, &[]));
    let endpoint = Endpoint::Name(Family::Any, "boot.example".into(), boot.socket().port());
    let mut named = config(2, &[BootNode { endpoint, peer: boot.id() }]);
    named.joining.resolver = |name| {
        Box::pin(async move {
            assert_eq!(name, "boot.example");
            match LOOKUPS.fetch_add(1, Relaxed) {
                0 => Err(std::io::Error::other("no such name")),
                1 => Ok(vec![]),
                _ => Ok(vec![[127, 0, 0, 2].into(), [127, 0, 0, 1].into()]),
            }
        })
    };
    Peer::start(named).links_to(&[1]).await;
}

#[tokio::test]
async fn a_wrong_clock_is_measured_but_a_stranger_is_not_believed() {
    let right = Peer::start(config(1, &[]));
    let mut fast = config(2, &[right.network.address()]);
    fast.joining.clock = || SystemTime::now() + Duration::from_secs(3600);
    let fast = Peer::start(fast);
    let is_an_hour = |lead| (3_540_000..=3_600_001).contains(&lead);
    until("the skew to be measured", || fast.network.clock_lead_ms().is_some_and(is_an_hour)).await;
    sleep(QUIET).await;
    assert_eq!((right.peers(), right.network.clock_lead_ms()), (BTreeSet::from([id(2)]), None));
}
