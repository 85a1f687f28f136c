import { createCipheriv, createHash } from 'node:crypto';

const MiB = 1024 * 1024;

/** 16-bit code that prints the text after it to the screen and the serial port, and halts. */
const bootCode = [
  [0x31, 0xc0], //       xor ax, ax
  [0x8e, 0xd8], //       mov ds, ax
  [0xbe, 0x1d, 0x7c], // mov si, text
  [0xfc], //             cld
  [0xac], //       next: lodsb
  [0x84, 0xc0], //       test al, al
  [0x74, 0x0d], //       jz halt
  [0xba, 0xf8, 0x03], // mov dx, COM1
  [0xee], //             out dx, al
  [0xb4, 0x0e], //       mov ah, teletype
  [0x31, 0xdb], //       xor bx, bx
  [0xcd, 0x10], //       int video
  [0x90], //             nop
  [0xeb, 0xee], //       jmp next
  [0xf4], //       halt: hlt
  [0xeb, 0xfd], //       jmp halt
].flat();

/** Bytes that look random, and are the same for the same seed. */
export function noise(seed: string | number, length: number): Buffer {
  const key = createHash('sha256').update(String(seed)).digest();
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** A disk of 32 MiB that boots, greets, and holds 8 MiB of data. */
export function tinyDisk(greeting: string): Buffer {
  const disk = Buffer.alloc(32 * MiB);
  disk.set(bootCode);
  disk.write(`${greeting}\r\n`, bootCode.length, 400, 'latin1');
  disk.writeUInt16LE(0xaa55, 510);
  noise('tiny', 8 * MiB).copy(disk, MiB);
  return disk;
}
