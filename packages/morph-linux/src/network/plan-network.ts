import type { GuestNeeds, TargetNic } from '@drover/core';
import { type ConfiguredInterface, matchNics, type NicMatch } from '@drover/core/morphing';
import { normalizeMac } from '@drover/core/toolkit';
import type { Files } from '../guest/guest.js';
import { ifupdown } from './ifupdown.js';
import { iniValues } from './ini.js';
import { netplan } from './netplan.js';
import { networkManager } from './network-manager.js';
import { networkd } from './networkd.js';
import { filesMatching, mergeInterfaces, type NetworkStack } from './stack.js';
import { globalFile, ifcfg, wicked } from './sysconfig.js';

export interface NetworkPlan {
  files: Files;
  found: string[];
  changes: string[];
  warnings: string[];
}

/** In order of precedence, where a guest has files for several. */
export const stacks: NetworkStack[] = [netplan, ifupdown, networkManager, ifcfg, wicked, networkd];
const rulesFile = '/etc/udev/rules.d/70-drover-net.rules';
const cloudInitFile = '/etc/cloud/cloud.cfg.d/99-drover-network.cfg';

const enabledMark = (service: string): string =>
  `/etc/systemd/system/multi-user.target.wants/${service}.service`;

export const networkFiles: string[] = [
  ...stacks.flatMap(({ patterns }) => patterns),
  '/etc/systemd/network/*.link',
  '/etc/udev/rules.d/*net*.rules',
  globalFile,
  '/etc/cloud/cloud.cfg',
  '/etc/cloud/cloud.cfg.d/*.cfg',
  ...stacks.flatMap(({ service }) => (service ? enabledMark(service) : [])),
];

const isValidName = (name: string | undefined): name is string => /^\w[\w-]{0,14}$/.test(name ?? '');
const isWildcard = ({ name, mac }: ConfiguredInterface): boolean => !mac && !isValidName(name);

/** Names that udev rules and .link files already tie to a MAC. */
function pinnedNames(files: Files): ConfiguredInterface[] {
  const rules = filesMatching(files, /\.rules$/).flatMap(([, text]) =>
    text.split('\n').filter((line) => !/^\s*#/.test(line)),
  );
  return [
    ...rules.map((rule) => [
      /\bNAME="([^"]+)"/.exec(rule)?.[1],
      /ATTRS?\{address\}=="([^"]+)"/.exec(rule)?.[1],
    ]),
    ...filesMatching(files, /\.link$/).map(([, text]) => [
      iniValues(text, 'Link', 'Name')[0],
      iniValues(text, 'Match', '(?:Permanent)?MACAddress')[0],
    ]),
  ].flatMap(([name, mac]) =>
    name && normalizeMac(mac) ? { name, mac: normalizeMac(mac), addresses: [] } : [],
  );
}

/** Exports often drop the MAC, and the NIC then has a new one that the guest's files must follow. */
function followNewMacs(plan: NetworkPlan, matches: NicMatch[]): void {
  const moved = new Map(
    matches.flatMap(({ nic, configured }) =>
      configured?.mac && configured.mac !== nic.mac ? [[configured.mac, nic.mac]] : [],
    ),
  );
  for (const [from, to] of moved)
    plan.changes.push(`Replaced the MAC ${from} by ${to} in the network settings.`);
  for (const [path, text] of plan.files) {
    plan.files.set(
      path,
      text.replace(
        /(?<![\w:])(?:[0-9a-f]{2}:){5}[0-9a-f]{2}(?![\w:])/gi,
        (mac) => moved.get(mac.toLowerCase()) ?? mac,
      ),
    );
  }
}

/** A NIC that is also matched by its driver or its slot matches nothing on new hardware. */
function dropHardwareMatches(plan: NetworkPlan): void {
  const before = new Map(plan.files);
  for (const stack of stacks) stack.dropHardwareMatches?.(plan.files);
  for (const [path, text] of plan.files)
    if (before.get(path) !== text)
      plan.changes.push(`Stopped ${path} from picking a NIC by its old hardware.`);
}

/** Writes both forms, since systemd reads the .link files and older udev only the rules. */
function pinNames(plan: NetworkPlan, pins: { name: string; mac: string }[]): void {
  for (const { name, mac } of pins) {
    // Bonds and VLANs inherit the MAC, but have no path.
    const link = `[Match]\nMACAddress=${mac}\nPath=?*\n\n[Link]\nName=${name}\n`;
    const path = `/etc/systemd/network/70-drover-${name}.link`;
    if (plan.files.get(path) !== link) plan.changes.push(`Bound the name ${name} to the MAC ${mac}.`);
    plan.files.set(path, link);
  }
  const rules = pins.map(
    ({ name, mac }) =>
      `SUBSYSTEM=="net", ACTION=="add", DRIVERS=="?*", ATTR{address}=="${mac}", NAME="${name}"\n`,
  );
  if (rules.length > 0) plan.files.set(rulesFile, rules.sort().join(''));
}

function switchToDhcp(
  plan: NetworkPlan,
  unconfigured: TargetNic[],
  taken: Set<string | undefined>,
): { name: string; mac: string }[] {
  const before = JSON.stringify([...plan.files]);
  for (const stack of stacks) stack.useDhcp(plan.files);
  const inUse = stacks.find((stack) => stack.interfaces(plan.files).length > 0);
  const running = stacks.find(({ service }) => service && plan.files.has(enabledMark(service)));
  const stack = inUse ?? running ?? (plan.files.has(ifupdown.patterns[0] ?? '') ? ifupdown : undefined);
  const added = (stack ? unconfigured : []).map(({ mac, guestName }) => {
    let name = guestName;
    for (let number = 0; !isValidName(name) || taken.has(name); number++) name = `eno${100 + number}`;
    taken.add(name);
    stack?.addDhcp(plan.files, { name, mac });
    return { name, mac };
  });
  if (!stack && unconfigured.length > 0)
    plan.warnings.push(
      'No network settings were found to add DHCP to. Check the network after the first boot.',
    );
  if (JSON.stringify([...plan.files]) !== before) plan.changes.push('Set every network interface to DHCP.');
  return added;
}

function warnAbout(plan: NetworkPlan, matches: NicMatch[], unmatched: ConfiguredInterface[]): void {
  const guessed = matches
    .filter(({ byOrder }) => byOrder)
    .map(({ nic, configured }) => `${configured?.name ?? configured?.mac} is ${nic.mac}`);
  if (guessed.length > 0)
    plan.warnings.push(
      `Only their order ties these interfaces to NICs, so check them: ${guessed.join(', ')}.`,
    );
  for (const { name, mac, addresses } of unmatched) {
    if (addresses.length > 0)
      plan.warnings.push(
        `No NIC is left for ${name ?? mac}, so the guest will not have ${addresses.join(', ')}.`,
      );
  }
  for (const [path, text] of plan.files) {
    if (
      /^[^#\n]*\bdriver[ \t]*[:=].*(vmxnet|e1000|pcnet|hv_netvsc|\bena\b|\bvif\b|ixgbevf|mlx)/im.test(text)
    ) {
      plan.warnings.push(
        `${path} picks a NIC by its old driver, which no longer matches. Match by name or MAC there.`,
      );
    }
  }
}

/** Works out the network files that keep each NIC's name and addresses, or that set it to DHCP. */
export function planNetwork(
  files: Files,
  nics: readonly TargetNic[],
  mode: GuestNeeds['network'],
  addsCloudInit = false,
): NetworkPlan {
  const plan: NetworkPlan = { files: new Map(files), found: [], changes: [], warnings: [] };
  const configured = stacks.flatMap((stack) => stack.interfaces(files));
  for (const { name } of stacks.filter((stack) => stack.interfaces(files).length > 0))
    plan.found.push(`The network is set up by ${name}.`);
  const interfaces = mergeInterfaces([
    ...pinnedNames(files),
    ...configured.filter((each) => !isWildcard(each)),
  ]);
  const { matches, unmatched } = matchNics(nics, interfaces);
  followNewMacs(plan, matches);
  dropHardwareMatches(plan);

  const unpaired = matches.filter((match) => !match.configured).map(({ nic }) => nic);
  const taken = new Set(interfaces.map(({ name }) => name));
  const pins = matches.flatMap(({ nic, configured: { name } = {} }) =>
    isValidName(name) ? { name, mac: nic.mac } : [],
  );
  if (configured.some(isWildcard)) {
    // A pattern such as "ens*" goes on matching only if the NICs keep the names that they had.
    pins.push(
      ...unpaired.flatMap(({ guestName: name, mac }) =>
        isValidName(name) && !taken.has(name) ? { name, mac } : [],
      ),
    );
  }
  // Amazon Linux has settings for its own cloud's NICs alone, and those are not in /etc.
  const hasNothing = configured.length === 0 && files.has(enabledMark('systemd-networkd'));
  if (mode === 'dhcp' || hasNothing)
    pins.push(...switchToDhcp(plan, configured.some(isWildcard) ? [] : unpaired, taken));
  // A cloud-init that the guest has had all along may be what sets DHCP up, unless an installer left it addresses.
  const hasOwnSettings = filesMatching(files, /^\/etc\/cloud\//).some(
    ([, text]) => /^network:/m.test(text) && /\b(ethernets|physical)\b/.test(text),
  );
  const silencesCloudInit =
    addsCloudInit || hasOwnSettings || (mode === 'keep' && files.has('/etc/cloud/cloud.cfg'));
  if (silencesCloudInit && (configured.length > 0 || hasNothing) && !files.has(cloudInitFile)) {
    plan.files.set(cloudInitFile, 'network: {config: disabled}\n');
    plan.changes.push('Told cloud-init to leave the network settings alone.');
  }
  pinNames(plan, pins);
  warnAbout(plan, matches, mode === 'keep' ? unmatched : []);
  return plan;
}
