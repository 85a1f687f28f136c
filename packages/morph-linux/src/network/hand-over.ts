import type { Files } from '../guest/guest.js';
import { type NetworkPlan, stacks } from './plan-network.js';

/** Keeps the old settings, each under its own path. */
export const asideFolder = '/var/lib/drover/old-network';

const interfacesFile = '/etc/network/interfaces';
const loopbackAlone = 'auto lo\niface lo inet loopback\n\nsource /etc/network/interfaces.d/*\n';
const settingsFile =
  /^\/etc\/(network\/|netplan\/|NetworkManager\/|systemd\/network\/.*\.network$|sysconfig\/network(-scripts)?\/(?!ifcfg-lo$))/;
const namingFile = /^\/etc\/.*\.(rules|link)$/;
const mac = /(?:[0-9a-f]{2}:){5}[0-9a-f]{2}/i;
/** A key of cloud-init's that turns its networking off, or wins over what the platform says. */
const networkKey = /^network:.*\n?(?:(?:[ \t#].*)?\n|[ \t].*$)*/gm;

/** What becomes of a file: `undefined` removes it. */
function handedOver(path: string, text: string): string | undefined {
  if (path === interfacesFile) return loopbackAlone;
  if (path.startsWith('/etc/cloud/')) return text.replace(networkKey, '');
  return settingsFile.test(path) || (namingFile.test(path) && mac.test(text)) ? undefined : text;
}

/**
 * Works out the network files of a guest whose MACs nobody knows yet. Its own settings pick NICs by names and MACs
 * that will not come back, so they make way for those that cloud-init writes at the first boot.
 */
export function handOverNetwork(files: Files, addsCloudInit: boolean): NetworkPlan {
  const plan: NetworkPlan = { files: new Map(files), found: [], changes: [], warnings: [] };
  // This also takes gateways out of the files that stay.
  for (const stack of stacks) stack.useDhcp(plan.files);
  if (!addsCloudInit && !files.has('/etc/cloud/cloud.cfg')) {
    plan.warnings.push(
      'The NICs get new MACs and names, and the guest has no cloud-init to set them up. Its interfaces are set ' +
        'to DHCP as they are: check the network on the console after the first boot.',
    );
    return plan;
  }
  const changed: string[] = [];
  for (const [path, text] of files) {
    const next = handedOver(path, plan.files.get(path) ?? text);
    if (next === text) continue;
    changed.push(path);
    plan.files.set(`${asideFolder}${path}`, text);
    if (next === undefined) plan.files.delete(path);
    else plan.files.set(path, next);
  }
  if (changed.length > 0)
    plan.changes.push(`Left the network to cloud-init. ${asideFolder} has the old ${changed.join(', ')}.`);
  return plan;
}
