import { script } from '../guest/commands.js';
import type { Guest } from '../guest/guest.js';

const copyScript = `to=/boot/efi/EFI/BOOT; mkdir -p $to && cp "$1" $to/BOOTX64.EFI &&
for file in grubx64.efi mmx64.efi grub.cfg; do if [ -f "\${1%/*}/$file" ]; then cp "\${1%/*}/$file" $to/; fi; done`;

/** The old firmware's boot entries do not travel, so the loader must be where firmware looks by default. */
export async function ensureEfiFallback(guest: Guest): Promise<void> {
  const found = await guest.list('/boot/efi/[Ee][Ff][Ii]/*/*');
  const named = (pattern: RegExp): string | undefined => found.find((path) => pattern.test(path));
  if (named(/\/boot\/bootx64\.efi$/i)) return;
  const loader =
    named(/\/(debian|ubuntu)\/shimx64\.efi$/i) ??
    named(/\/(debian|ubuntu)\/grubx64\.efi$/i) ??
    named(/\/grubx64\.efi$/i);
  if (!loader) {
    guest.warnings.push(
      'No EFI boot loader was found under /boot/efi. You may have to pick one in the firmware menu.',
    );
    return;
  }
  await guest.run('install the fallback EFI loader', script(copyScript, loader));
  guest.changes.push(`Made ${loader} the fallback EFI loader.`);
}
