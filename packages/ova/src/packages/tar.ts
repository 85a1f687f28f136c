import { posix } from 'node:path';
import { type CallOptions, type DiskReader, DroverError } from '@drover/core';
import { isZero } from '@drover/core/toolkit';
import { damaged, readBytes, slice } from '../bytes/views.js';
import { checkMemberCount, type Member } from './member.js';

const blockBytes = 512;
const maxExtensionBytes = 1024 * 1024;

function textAt(bytes: Buffer, start = 0, length = bytes.length): string {
  const field = bytes.subarray(start, start + length);
  return field.toString('utf8', 0, field.includes(0) ? field.indexOf(0) : field.length);
}

/** Octal, or GNU's base 256 for sizes from 8 GiB up. */
function numberAt(header: Buffer, start: number, length: number): number {
  if (header[start] === 0x80)
    return header.subarray(start + 1, start + length).reduce((sum, byte) => sum * 256 + byte, 0);
  const digits = textAt(header, start, length).trim();
  return /^[0-7]*$/.test(digits) ? Number.parseInt(`0${digits}`, 8) : Number.NaN;
}

export function isTarHeader(header: Buffer): boolean {
  if (header.length < blockBytes) return false;
  const sum = (value: (byte: number) => number): number =>
    header
      .subarray(0, blockBytes)
      .reduce((total, byte, at) => total + (at >= 148 && at < 156 ? 32 : value(byte)), 0);
  // Some old writers summed signed bytes.
  return [sum((byte) => byte), sum((byte) => (byte << 24) >> 24)].includes(numberAt(header, 148, 8));
}

function readPaxRecords(archive: string, content: Buffer, into: Map<string, string>): void {
  for (let at = 0; at < content.length && content[at] !== 0; ) {
    const space = content.indexOf(' ', at);
    const end = at + Number(content.toString('latin1', at, space));
    const equals = content.indexOf('=', space);
    if (!(space > at && equals > space && end > equals && end <= content.length))
      throw damaged(archive, 'a PAX header is invalid');
    into.set(content.toString('utf8', space + 1, equals), content.toString('utf8', equals + 1, end - 1));
    at = end;
  }
}

function memberOf(
  header: Buffer,
  type: string,
  extended: Map<string, string>,
  content: (name: string) => DiskReader,
): Member | undefined {
  const prefix = header.toString('latin1', 257, 263) === 'ustar\0' ? textAt(header, 345, 155) : '';
  const name = extended.get('path') ?? `${prefix}${prefix && '/'}${textAt(header, 0, 100)}`;
  const link = extended.get('linkpath') ?? textAt(header, 157, 100);
  if (type === '1') return { name, linkTo: link };
  if (type === '2')
    return { name, linkTo: posix.isAbsolute(link) ? link : posix.join(posix.dirname(name), link) };
  return ['0', '\0', '7'].includes(type) && !name.endsWith('/')
    ? { name, open: async () => content(name) }
    : undefined;
}

/** Lists a ustar, GNU or PAX archive by hopping from header to header. */
export async function listTar(archive: string, bytes: DiskReader, options: CallOptions): Promise<Member[]> {
  const members: Member[] = [];
  let extended = new Map<string, string>();
  for (let offset = 0, count = 0; offset < bytes.sizeBytes; checkMemberCount(archive, ++count)) {
    const header = await readBytes(bytes, offset, blockBytes, options);
    if (isZero(header)) break;
    if (!isTarHeader(header)) throw damaged(archive, `the tar header at byte ${offset} is invalid`);
    const type = header.toString('latin1', 156, 157);
    if (type === 'S' || [...extended.keys()].some((key) => key.startsWith('GNU.sparse.'))) {
      throw new DroverError(
        'UNSUPPORTED',
        `${archive} has sparse tar members. Unpack it with tar, and name the folder.`,
      );
    }
    const isExtension = 'xXgLK'.includes(type);
    const size =
      !isExtension && extended.has('size') ? Number(extended.get('size')) : numberAt(header, 124, 12);
    const start = offset + blockBytes;
    if (!Number.isInteger(size) || size < 0 || start + size > bytes.sizeBytes) {
      throw damaged(archive, `its member ${textAt(header, 0, 100)} is cut short`);
    }
    offset = start + Math.ceil(size / blockBytes) * blockBytes;
    if (isExtension) {
      if (size > maxExtensionBytes) throw damaged(archive, 'an extended header is over 1 MiB');
      const content = await readBytes(bytes, start, size, options);
      if (type === 'L' || type === 'K') extended.set(type === 'L' ? 'path' : 'linkpath', textAt(content));
      else if (type !== 'g') readPaxRecords(archive, content, extended);
      continue;
    }
    const member = memberOf(header, type, extended, (name) => slice(name, bytes, start, size));
    if (member) members.push(member);
    extended = new Map();
  }
  return members;
}
