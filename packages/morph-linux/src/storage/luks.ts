import { morphFailed, script } from '@drover/core/morphing';
import { type FstabEntry, parseFstab } from './fstab.js';
import type { Storage } from './storage.js';
import { nameOf, type Volume } from './volume.js';

export interface CrypttabEntry {
  name: string;
  source: string;
  keyFile: string | undefined;
}

export function parseCrypttab(text: string): CrypttabEntry[] {
  return [...text.matchAll(/^[ \t]*([^#\s]\S*)[ \t]+(\S+)(?:[ \t]+(\/\S+))?/gm)].map(
    ([, name = '', source = '', keyFile]) => ({ name, source, keyFile }),
  );
}

/** crypttab as lines of fstab, each with its `/dev/mapper` name as the mount point. */
export function crypttabAsFstab(text: string): FstabEntry[] {
  return parseFstab(text).map(({ spec: name, mountPoint: source, options }) => {
    const isMadeAnew = options.some((option) => /^(swap|tmp)\b/.test(option));
    const type = isMadeAnew ? 'swap' : options.includes('luks') ? 'crypto_LUKS' : 'auto';
    return { spec: source, mountPoint: `/dev/mapper/${name}`, type, options };
  });
}

/** A volume is known by its id while it is renamed, and so can be closed under any name. */
const closeScript = `export DM_DISABLE_UDEV=1
dmsetup info -c --noheadings --separator ' ' -o uuid,name | while read -r uuid name; do
  case $uuid in CRYPT-LUKS?-*-"$1") dmsetup remove --retry "$name" || exit 1;; esac
done`;
const describeScript = `dmsetup info -c --noheadings -o blkdevname "$2" && cryptsetup status "$2" &&
{ cryptsetup luksDump "$1" | grep -E '^ *[0-9]+: clevis$' || true; }`;
const withoutUdev = ['env', 'DM_DISABLE_UDEV=1'];
const wrongKey = 2;

const packages = {
  cryptsetup: { apt: 'cryptsetup-bin', dnf: 'cryptsetup' },
  dmsetup: { apt: 'dmsetup', dnf: 'device-mapper' },
};

/** Opens one volume with the first key that fits, or else by Clevis, or notes why it stays locked. */
export async function unlock(
  storage: Storage,
  volume: Volume,
  keys: Uint8Array[],
  clevis = false,
): Promise<boolean> {
  const { commands } = storage;
  const title = `the LUKS volume ${nameOf(volume)}`;
  if (keys.length === 0 && !clevis) {
    storage.obstacles.set(
      volume,
      `${title} is locked, so give its passphrase (guest.passphrases, or --passphrase-file)`,
    );
    return false;
  }
  await commands.require(
    { ...packages, ...(clevis && { 'clevis-luks-unlock': { apt: 'clevis-luks', dnf: 'clevis-luks' } }) },
    "unlock the guest's LUKS volumes",
  );
  // The name that dracut and systemd give a volume that crypttab does not list.
  const name = `luks-${volume.uuid?.replace(/[^\w-]/g, '_')}`;
  commands.undoLater(`close ${title}`, script(closeScript, name));
  const attempts = [
    ...keys.map((stdin) => ({ stdin, command: ['cryptsetup', 'open', '--key-file=-', volume.device, name] })),
    ...(clevis
      ? [{ stdin: undefined, command: ['clevis', 'luks', 'unlock', '-d', volume.device, '-n', name] }]
      : []),
  ];
  const reasons = new Set<string>();
  for (const { command, stdin } of attempts) {
    const { exitCode, stderr } = await commands.attempt([...withoutUdev, ...command], { stdin });
    if (exitCode === 0) {
      const facts = await commands.run(`look at ${title}`, script(describeScript, volume.device, name));
      const [device, cipher] = [`/dev/${facts.split('\n')[0]?.trim()}`, /cipher:\s*(\S+)/.exec(facts)?.[1]];
      const needsNetwork = !stdin || /: clevis$/m.test(facts);
      await storage.add(
        [volume],
        [{ device, layer: 'luks', names: [`/dev/mapper/${name}`], cipher, needsNetwork }],
      );
      return true;
    }
    const output = Buffer.from(stderr).toString().trim().replace(/\s+/g, ' ').slice(-300);
    if (!stdin) reasons.add(`Clevis failed, which needs a workbench that reaches the key server (${output})`);
    else reasons.add(exitCode === wrongKey ? 'none of the given passphrases fits' : output);
  }
  storage.obstacles.set(volume, `${title} stays locked: ${[...reasons].join(', and ')}`);
  return false;
}

/** @returns Whether there are new volumes. */
export async function openEncrypted(storage: Storage): Promise<boolean> {
  const { passphrases = [], clevis } = storage.options;
  const keys = [...new Set(passphrases)].map((each) => Buffer.from(each));
  let opened = false;
  for (const volume of storage.unopened('crypto_LUKS').filter((each) => !storage.obstacles.has(each)))
    opened = (await unlock(storage, volume, keys, clevis)) || opened;
  return opened;
}

/** Initramfs generators look an open volume up in crypttab by its name, and leave out one that they do not find. */
export async function adoptName({ commands }: Storage, opened: Volume, name: string): Promise<void> {
  const current = opened.names?.[0]?.replace('/dev/mapper/', '') ?? '';
  if (current === name) return;
  if (!/^\w[\w#+.:=@-]{0,126}$/.test(name))
    throw morphFailed(
      `The guest's crypttab has the unusable name ${JSON.stringify(name)}. Rename it and sync again.`,
    );
  await commands.run(`open a LUKS volume as ${name}`, [...withoutUdev, 'dmsetup', 'rename', current, name], {
    remedy: 'Use a workbench that has no volume of that name.',
  });
  opened.names = [`/dev/mapper/${name}`];
}
