export interface FstabEntry {
  spec: string;
  mountPoint: string;
  type: string;
  options: string[];
}

const unescapeOctal = (field: string): string =>
  field.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 8)));

/** Only the first two columns are required. */
export function parseFstab(text: string): FstabEntry[] {
  return text.split('\n').flatMap((line) => {
    const [spec, mountPoint, type = 'auto', options = 'defaults'] = line
      .trim()
      .split(/\s+/)
      .map(unescapeOctal);
    if (!spec || !mountPoint || spec.startsWith('#')) return [];
    return { spec, mountPoint: mountPoint.replace(/(?<=.)\/+$/, ''), type, options: options.split(',') };
  });
}
