import type { GuestOs } from '@drover/core';
import { z } from 'zod';
import type { Site } from './site.js';

const fallbacks: Partial<Record<GuestOs['family'], RegExp>> = {
  linux: /^other linux$/i,
  windows: /^other .*windows$/i,
};

export async function osTypesOf({ manager, call }: Site): Promise<string[]> {
  return (await manager.read('/Vm/SupportedOsTypes', z.object({ strings: z.array(z.string()) }), call))
    .strings;
}

/** Minor versions go, or 8.6 would pass for 6. */
const wordsOf = (text: string): string[] =>
  text
    .toLowerCase()
    .replace(/\.\d+|microsoft/g, '')
    .match(/[a-z]+|\d+/g) ?? [];

/** The type whose words are all in the guest's name, or else that of its family. */
export function osTypeFor({ name = '', family }: GuestOs, types: string[]): string | undefined {
  const words = wordsOf(name);
  const named = types.filter(
    (type) => /\d/.test(type) && wordsOf(type).every((word) => words.includes(word)),
  );
  return named[0] ?? types.find((type) => fallbacks[family]?.test(type));
}
