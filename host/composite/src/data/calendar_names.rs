//! The names of months and weekdays in the languages that firms' exports come in.

use unicode_normalization::UnicodeNormalization;

/// Each language's months in order, without accents. A slash separates two spellings. English is
/// first.
const MONTHS: [&str; 13] = [
    "january february march april may june july august september october november december",
    "januar/janner februar marz/mrz/maerz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti september oktober november desember",
    "styczen/stycznia luty/lutego marzec/marca kwiecien/kwietnia maj/maja czerwiec/czerwca lipiec/lipca \
     sierpien/sierpnia wrzesien/wrzesnia pazdziernik/pazdziernika listopad/listopada grudzien/grudnia",
    "ocak subat mart nisan mayis haziran temmuz agustos eylul ekim kasim aralik",
    "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesakuu heinakuu elokuu syyskuu lokakuu marraskuu joulukuu",
    "januari februari maret april mei juni juli agustus september oktober november desember",
    "январь/января февраль/февраля март/марта апрель/апреля маи/мая июнь/июня июль/июля \
     август/августа сентябрь/сентября октябрь/октября ноябрь/ноября декабрь/декабря",
];

/// The weekdays in English, German, French, Spanish, Italian and Dutch.
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday \
    montag dienstag mittwoch donnerstag freitag samstag sonntag \
    lundi mardi mercredi jeudi vendredi samedi dimanche \
    lunes martes miercoles jueves viernes sabado domingo \
    lunedi martedi mercoledi giovedi venerdi sabato domenica \
    maandag dinsdag woensdag donderdag vrijdag zaterdag zondag";

/// Folds a word for comparison: to lower case, and without its accents.
pub(super) fn fold(word: &str) -> String {
    if word.is_ascii() {
        return word.to_ascii_lowercase();
    }
    let letters = word.nfd().filter(|c| !unicode_normalization::char::is_combining_mark(*c));
    letters.flat_map(char::to_lowercase).map(|c| if c == 'ı' { 'i' } else { c }).nfc().collect()
}

/// The number, from 1, of the month whose name begins with a folded word of at least three letters.
/// The first language that has such a month decides, and must have only one.
pub(super) fn month(word: &str) -> Option<i8> {
    word.chars().nth(2)?;
    let in_language = |language: &&str| {
        let fits = |names: &str| names.split('/').any(|name| name.starts_with(word));
        let mut found = (1..).zip(language.split_whitespace()).filter(|(_, names)| fits(names));
        let (first, _) = found.next()?;
        Some(found.next().is_none().then_some(first))
    };
    MONTHS.iter().find_map(in_language).flatten()
}

/// The day of the week, from 0 for Monday, whose name begins with a folded word of at least two
/// letters.
pub(super) fn weekday(word: &str) -> Option<usize> {
    word.chars().nth(1)?;
    WEEKDAYS.split_whitespace().position(|name| name.starts_with(word)).map(|index| index % 7)
}

/// The runs of digits and the runs of letters in a text.
pub(super) fn words(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = &text[text.find(char::is_alphanumeric)?..];
        let is_number = text.as_bytes()[0].is_ascii_digit();
        let is_letter =
            |c: char| c.is_alphanumeric() || unicode_normalization::char::is_combining_mark(c);
        let end = text.find(|c: char| !is_letter(c) || c.is_ascii_digit() != is_number);
        let word;
        (word, text) = text.split_at(end.unwrap_or(text.len()));
        Some(word)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_language_has_twelve_months_and_none_reads_as_another() {
        for language in MONTHS {
            assert_eq!(language.split_whitespace().count(), 12, "{language}");
            for (number, names) in (1..).zip(language.split_whitespace()) {
                names.split('/').for_each(|name| assert_eq!(month(name), Some(number), "{name}"));
            }
        }
        for (word, number) in
            [("Mär", 3), ("AOÛT", 8), ("déc", 12), ("Ağu", 8), ("май", 5), ("paź", 10)]
        {
            assert_eq!(month(&fold(word)), Some(number), "{word}");
        }
        assert_eq!(month("jui"), None);
    }
}
