import { decodeText } from '@drover/core/toolkit';

/** A VMX file's settings, by key in lower case. */
export type Settings = Map<string, string>;

export function parseVmx(bytes: Buffer, name: string): Settings {
  const encoding = /^\s*\.encoding\s*=\s*"?([\w-]+)/im.exec(bytes.toString('latin1', 0, 4096))?.[1];
  const settings: Settings = new Map();
  for (const line of decodeText(bytes, name, encoding).split('\n')) {
    const equals = line.indexOf('=');
    if (equals < 0 || line.trimStart().startsWith('#')) continue;
    const rest = line.slice(equals + 1).trim();
    const value = /^"([^"]*)"/.exec(rest)?.[1] ?? rest.replace(/#.*/, '').trim();
    // Quotes, line ends and the like are written as "|" and two hex digits.
    const decoded = value.replace(/(\|[0-9a-f]{2})+/gi, (run) =>
      Buffer.from(run.replaceAll('|', ''), 'hex').toString(),
    );
    settings.set(line.slice(0, equals).trim().toLowerCase(), decoded);
  }
  return settings;
}
