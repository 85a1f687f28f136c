import { type CallOptions, DroverError } from '@drover/core';
import type { ImageFile } from './files/image-file.js';
import type { ImageFormat } from './image.js';
import { unsupported } from './problems.js';
import { qcow2Magic } from './qcow2/header.js';
import { vdiMagic } from './vdi/open-vdi.js';
import { footerBytes, vhdCookie } from './vhd/footer.js';
import { vhdxMagic } from './vhdx/structures.js';
import { hostedMagic } from './vmdk/hosted-sparse.js';

/** Every {@link ImageFormat}. */
export const imageFormats = ['raw', 'vmdk', 'qcow2', 'vhd', 'vhdx', 'vdi'] as const;

const namePatterns: [RegExp, ImageFormat][] = [
  [/(\.raw|\.iso|\.dd|-flat\.vmdk)$/i, 'raw'],
  [/\.vmdk$/i, 'vmdk'],
  [/\.(qcow2?|qc2)$/i, 'qcow2'],
  [/\.(a?vhd|vpc)$/i, 'vhd'],
  [/\.a?vhdx$/i, 'vhdx'],
  [/\.vdi$/i, 'vdi'],
];

const signatures: [offset: number, text: string, format: ImageFormat][] = [
  [0, qcow2Magic, 'qcow2'],
  [0, hostedMagic, 'vmdk'],
  [0, '# Disk DescriptorFile', 'vmdk'],
  [0, vhdxMagic, 'vhdx'],
  [0, vhdCookie, 'vhd'],
  [vdiMagic.offset, vdiMagic.text, 'vdi'],
];

const foreignSignatures: [offset: number, text: string, what: string][] = [
  [0, 'QED\0', 'a QED image'],
  [0, 'WithoutFreeSpace', 'a Parallels image'],
  [0, 'WithouFreSpacExt', 'a Parallels image'],
  [0, '\x1f\x8b\x08', 'a gzip file'],
  [0, '\xfd7zXZ\0', 'an xz file'],
  [0, '\x28\xb5\x2f\xfd', 'a zstd file'],
  [0, 'PK\x03\x04', 'a zip archive'],
  [257, 'ustar', 'a tar archive or OVA'],
];

/** The format that a file's name declares, if it does. `.img` declares none. */
export function formatOfName(name: string): ImageFormat | undefined {
  return namePatterns.find(([pattern]) => pattern.test(name))?.[1];
}

/**
 * Refuses a file of no declared format that looks like anything but raw. A guest can write any header onto
 * its own disk, so content is grounds to ask, and never to choose.
 */
export async function assertLooksRaw(file: ImageFile, options: CallOptions): Promise<void> {
  const head = (await file.head(512, options)).toString('latin1');
  const tail =
    file.sizeBytes < footerBytes
      ? undefined
      : await file.read(file.sizeBytes - footerBytes, 8, 'its end', options);
  const format =
    signatures.find(([offset, text]) => head.startsWith(text, offset))?.[2] ??
    (tail?.toString('latin1') === vhdCookie ? 'vhd' : undefined);
  if (format) {
    throw new DroverError(
      'INVALID_INPUT',
      `${file.name} looks like ${format}, but its name does not say so, and a guest can write such a header ` +
        `onto a raw disk. Rename it to .${format} or .raw, or state its format (--format ${format}).`,
    );
  }
  const foreign = foreignSignatures.find(([offset, text]) => head.startsWith(text, offset))?.[2];
  if (foreign)
    throw unsupported(
      file.name,
      `is ${foreign} where a disk image is needed`,
      'Unpack or convert it, or state that it is raw.',
    );
}
