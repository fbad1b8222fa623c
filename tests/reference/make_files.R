# Writes births.csv as other programs' files, with value labels and each format's own missing codes.
library(haven)
dir.create("files", showWarnings = FALSE)
births <- transform(read.csv("births.csv")[c("low", "age", "lwt", "race", "smoke", "group")], lwt = lwt / 7)
births$age[c(3, 50, 150)] <- NA
births$group[c(7, 160)] <- ""
gaps <- c(10, 170)
races <- c(white = 1, black = 2, other = 3)

plain <- transform(births, race = replace(names(races)[race], gaps, ""))
write_xpt(plain, "files/births.xpt", version = 5)
suppressWarnings(write_sas(plain, "files/births.sas7bdat"))
plain[plain == ""] <- NA
jsonlite::stream_out(plain, file("files/births.jsonl"), digits = NA, verbose = FALSE)
openxlsx::write.xlsx(plain, "files/births.xlsx")
Sys.unsetenv("LD_LIBRARY_PATH") # R's own hides LibreOffice's
for (kind in c("xls", "ods")) system2("soffice", c("--headless --convert-to", kind, "--outdir files files/births.xlsx"))

stata <- births
stata$race <- labelled(replace(as.double(births$race), gaps, tagged_na("r")), c(races, refused = tagged_na("r")))
stata$low <- labelled(births$low, c(normal = 0, low = 1))
write_dta(stata, "files/births.dta")

spss <- births
spss$race <- labelled_spss(replace(births$race, gaps, 9L), c(races, refused = 9), na_values = 9)
spss$age <- labelled_spss(replace(births$age, is.na(births$age), 998L), c(unknown = 998), na_range = c(990, 999))
write_sav(spss, "files/births.sav")
