export interface TarHeader {
  name: string;
  size: number;
  /** Default `0`, a regular file. */
  type?: string;
  link?: string;
  group?: string;
}

/** A ustar header, with GNU's base-256 size where octal has no room. */
export function tarHeader({ name, size, type = '0', link = '', group = '' }: TarHeader): Buffer {
  const block = Buffer.alloc(512);
  block.write(name, 0, 100);
  block.write('0000644', 100);
  if (size < 8 * 2 ** 30) block.write(size.toString(8).padStart(11, '0'), 124);
  else {
    block.writeUInt8(0x80, 124);
    block.writeBigUInt64BE(BigInt(size), 128);
  }
  block.write(`        ${type}${link}`, 148);
  block.write('ustar\x0000', 257, 'latin1');
  block.write(group, 297);
  block.write(
    `${block
      .reduce((sum, byte) => sum + byte, 0)
      .toString(8)
      .padStart(6, '0')}\0`,
    148,
  );
  return block;
}

export function tarEntry(header: Omit<TarHeader, 'size'>, content: string | Buffer = ''): Buffer {
  const bytes = Buffer.from(content);
  return Buffer.concat(
    [tarHeader({ ...header, size: bytes.length }), bytes],
    512 + Math.ceil(bytes.length / 512) * 512,
  );
}

export function tar(files: Record<string, string | Buffer>): Buffer {
  return Buffer.concat([
    ...Object.entries(files).map(([name, content]) => tarEntry({ name }, content)),
    Buffer.alloc(1024),
  ]);
}
