/** The metadata key under which a server or an image holds its resource id. */
export const markerKey = 'drover_resource';

/** A name as every service takes it: at most 200 characters, none of them control characters or beyond MySQL's UTF-8. */
export function cleanName(name: string): string {
  return (
    name
      .replace(/[\p{C}\u2028\u2029\u{10000}-\u{10ffff}]/gu, '_')
      .slice(0, 200)
      .trim() || '_'
  );
}
