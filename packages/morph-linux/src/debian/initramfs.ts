import type { GuestNeeds } from '@drover/core';
import { moduleNames, modulesFor } from '../boot/modules.js';
import { morphFailed } from '../guest/commands.js';
import type { Guest } from '../guest/guest.js';

const modulesFile = '/etc/initramfs-tools/modules';

interface Kernel {
  version: string;
  image: string;
  builtIn: Set<string>;
  available: Set<string>;
}

async function findKernels(guest: Guest): Promise<Kernel[]> {
  const prefix = '/boot/initrd.img-';
  const images = await guest.list(`${prefix}*`);
  const lists = await guest.read('/lib/modules/*/modules.builtin', '/lib/modules/*/modules.order');
  return images.flatMap((image) => {
    const version = image.slice(prefix.length);
    const [builtIn = '', available] = ['builtin', 'order'].map((list) =>
      lists.get(`/lib/modules/${version}/modules.${list}`),
    );
    return available === undefined
      ? []
      : { version, image, builtIn: moduleNames(builtIn), available: moduleNames(available) };
  });
}

async function missingFrom(guest: Guest, kernel: Kernel, essential: string[]): Promise<string[]> {
  const needed = essential.filter((name) => !kernel.builtIn.has(name));
  if (needed.length === 0) return [];
  const present = moduleNames(await guest.run(`list ${kernel.image}`, ['lsinitramfs', kernel.image]));
  return needed.filter((name) => !present.has(name));
}

/** Keeps the drivers in every initramfs that the guest builds from now on. */
async function listModules(guest: Guest, modules: string[]): Promise<void> {
  const text = (await guest.read(modulesFile)).get(modulesFile) ?? '';
  const listed = text.split('\n').map((line) => line.trim().split(/\s/)[0]?.replaceAll('-', '_'));
  const added = modules.filter((name) => !listed.includes(name));
  if (added.length === 0) return;
  await guest.write(modulesFile, `${text.replace(/(?<=.)$(?!\n)/, '\n')}${added.join('\n')}\n`);
  guest.changes.push(`Added ${added.join(', ')} to ${modulesFile}.`);
}

async function rebuild(guest: Guest, kernel: Kernel, essential: string[]): Promise<void> {
  // "-c" builds even where update-initramfs.conf has switched updates off; old versions need "-t" to replace.
  await guest.run(`rebuild ${kernel.image}`, ['update-initramfs', '-c', '-t', '-k', kernel.version]);
  const missing = await missingFrom(guest, kernel, essential);
  if (missing.length > 0) {
    throw morphFailed(
      `${kernel.image} still lacks ${missing.join(', ')} after a rebuild. Look at the guest's initramfs hooks.`,
    );
  }
  guest.changes.push(`Rebuilt ${kernel.image}.`);
}

/**
 * Gets the target's drivers into the initramfs of every kernel, and leaves alone one that has them.
 *
 * @param isStale Whether a file that the initramfs holds a copy of has changed.
 */
export async function ensureDrivers(guest: Guest, needs: GuestNeeds, isStale: boolean): Promise<void> {
  const { wanted, essential } = modulesFor(needs);
  const kernels = await findKernels(guest);
  if (kernels.length === 0) {
    guest.warnings.push('No initramfs was found in /boot, so the kernel must have the drivers built in.');
    return;
  }
  if ((await guest.list('/usr/bin/lsinitramfs')).length === 0) {
    throw morphFailed(
      'The guest does not use initramfs-tools, and no other generator is supported. It can be copied without morphing.',
    );
  }
  const lacks = ({ builtIn, available }: Kernel): string[] =>
    essential.filter((name) => !builtIn.has(name) && !available.has(name));
  if (kernels.every((kernel) => lacks(kernel).length > 0)) {
    throw morphFailed(
      `No kernel of the guest has ${essential.join(' and ')}. Install a standard kernel in the source, and sync again.`,
    );
  }
  for (const kernel of kernels) {
    if (lacks(kernel).length > 0)
      guest.warnings.push(
        `Kernel ${kernel.version} has no ${lacks(kernel).join(' or ')}, and will not boot.`,
      );
    else if (isStale || (await missingFrom(guest, kernel, essential)).length > 0) {
      await listModules(
        guest,
        wanted.filter((name) => kernel.available.has(name)),
      );
      await rebuild(guest, kernel, essential);
    }
  }
}
