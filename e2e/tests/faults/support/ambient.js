// Istio's ambient mode for one pod: the effect of its CNI's inbound rules, and a stand-in for ztunnel.
import { join } from 'node:path';

import { start, succeed } from '../../../lib/programs.js';
import { networkOf } from './node.js';

/** `node` is where the kubelet's probes come from, which Istio lets pass. */
const rules = (node) => `table inet ambient {
  chain mark_connection {
    type filter hook prerouting priority mangle
    meta mark & 0xfff == 0x539 ct mark set 0x111
  }
  chain mark_replies {
    type route hook output priority mangle
    ct mark & 0xfff == 0x111 meta mark set ct mark
  }
  chain inbound {
    type nat hook prerouting priority -100
    ip saddr ${node} accept
    ip daddr 127.0.0.1 accept
    ip6 daddr ::1 accept
    tcp dport != 15008 meta mark & 0xfff != 0x539 redirect to :15006
  }
  chain outbound {
    type nat hook output priority -100
    meta mark & 0xfff == 0x111 accept
    oif lo accept
    meta l4proto tcp meta mark & 0xfff != 0x539 redirect to :15001
  }
}`;

/** Gives the stand-in's process. */
export async function joinAmbientMesh(pod) {
  const network = await networkOf(pod);
  const [, node] = /src (\S+)/.exec(await succeed('ip', ['route', 'get', pod.status.podIP]));
  const ztunnel = start('nsenter', [...network, 'python3', join(import.meta.dirname, 'ztunnel.py')]);
  await ztunnel.printed(/listening/);
  // Replies to a caller's address that ztunnel has used must come back to it, and not leave the pod.
  const routes = ['-4', '-6'].map(
    (family) =>
      `ip ${family} rule add fwmark 0x111/0xfff lookup 100; ip ${family} route add local default dev lo table 100`,
  );
  await succeed('nsenter', [...network, 'sh', '-ec', `${routes.join('; ')}; nft -f -`], { input: rules(node) });
  return ztunnel;
}
