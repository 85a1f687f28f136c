import { decodeText } from '@drover/core/toolkit';
import { corrupt, unsupported } from '../problems.js';

export interface ExtentLine {
  sizeBytes: number;
  /** In upper case, such as `SPARSE`. */
  type: string;
  fileName: string;
  fileOffset: number;
}

export interface Descriptor {
  /** By key in lower case. */
  values: Map<string, string>;
  extents: ExtentLine[];
}

export const maxDescriptorBytes: number = 4 * 1024 * 1024;

const extentLine = /^(?:RW|RDONLY|NOACCESS)\s+(\d+)\s+(\w+)(?:\s+"(.*)"(?:\s+(\d+))?)?(?:\s[^"]*)?$/i;

/** An embedded descriptor is padded with zero bytes; one saved as UTF-16 has them throughout. */
function withoutPadding(bytes: Buffer): Buffer {
  const isUtf16 = bytes.subarray(0, 4).includes(0) && bytes.subarray(0, 4).some(Boolean);
  const end = isUtf16 ? -1 : bytes.indexOf(0);
  return end < 0 ? bytes : bytes.subarray(0, end);
}

export function parseDescriptor(bytes: Buffer, name: string): Descriptor {
  const content = withoutPadding(bytes);
  const encoding = /^\s*encoding\s*=\s*"?([\w-]+)/im.exec(content.toString('latin1', 0, 4096))?.[1];
  const descriptor: Descriptor = { values: new Map(), extents: [] };
  for (const line of decodeText(content, name, encoding)
    .split('\n')
    .map((each) => each.trim())) {
    if (/^(RW|RDONLY|NOACCESS)\b/i.test(line)) {
      const [, sectors, type, fileName = '', start = '0'] =
        (line.length < 8192 && extentLine.exec(line)) || [];
      if (!type) throw corrupt(name, `the extent line ${JSON.stringify(line.slice(0, 100))} cannot be read`);
      const extent = { sizeBytes: Number(sectors) * 512, type: type.toUpperCase(), fileName };
      descriptor.extents.push({ ...extent, fileOffset: Number(start) * 512 });
    } else if (!line.startsWith('#') && line.includes('=')) {
      const value = line.slice(line.indexOf('=') + 1).trim();
      descriptor.values.set(
        line.slice(0, line.indexOf('=')).trim().toLowerCase(),
        value.replace(/^"(.*)"$/, '$1'),
      );
    }
  }
  if ([...descriptor.values.keys()].some((key) => key.startsWith('encryption.'))) {
    throw unsupported(name, 'is encrypted', 'Decrypt the machine in VMware, and export it again.');
  }
  return descriptor;
}
