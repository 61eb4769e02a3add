"""Which groups of an AGS file are logs, and which headings are test results that a random field may describe."""

# These groups describe the project, the holes, the strata, the samples and the work. They hold no test results.
_LOG_GROUPS = """
    ABBR BKFL CDIA CHIS CHOC CODE DETL DICT DLOG DOBS DREM ECTN FILE FLSH GEOL HDIA HDPH HOLE HORN LBSG LBST LOCA MONG
    MONP MONS PIPE PREF PREM PROJ PTIM SAMP STND TRAN TREM TYPE UNIT WADD WETH WINS WSTD WSTG WSTK
"""
LOG_GROUPS = frozenset(_LOG_GROUPS.split())

# The results of AGS4 and AGS3, in the order in which a command is suggested for them. The paragraphs hold cone tests,
# strengths, stiffnesses, permeabilities, and index properties.
_TEST_RESULTS = """
    SCPT_QNET SCPT_RES SCPT_QT CPTT_QNET CPTT_QC CPTT_QT STCN_RES STCN_QT

    IVAN_IVAN TRIT_CU TRIG_CU TRIX_CU ISPT_NVAL ISPT_N60 ISPT_MAIN LVAN_VNPK CLSS_VNPK CLSS_HVP LFCN_FCPK IPEN_IPEN
    IVAN_IPEN LPEN_PPEN CLSS_PPEN PMTG_CU PRTG_CUAA DMTP_SU LUCT_UCS RUCS_UCS ROCK_UCS RPLT_PLSI ROCK_PLSI RPLT_PLS
    ROCK_PLS RTEN_TENS DPRB_BLOW TREG_PHI TRIG_PHI SHBG_PHI TREG_COH TRIG_COH SHBG_PCOH TRIT_DEVF TRIX_DEVF ICBR_ICBR
    CBRT_TOP SCPT_FRES CPTT_FS STCN_FRES

    PMMG_EM PMMG_MPL PMTG_GI PMTG_PL PRTG_GIAA DMTP_ED DMTT_P0 ISTA_WVL PLTG_EMOD RUCS_E ROCK_E

    IPRG_IPRM FGHG_IPRM IPRM_IPRM PTST_K

    LNMC_MC CLSS_NMC LLPL_LL CLSS_LL LLPL_PI LLPL_PL CLSS_PL LDEN_BDEN CLSS_BDEN IDEN_IDEN RDEN_BDEN ROCK_BDEN RWCO_MC
    ROCK_MC TRIT_IMC TRET_IMC TRIX_MC CONG_MCI CONG_BDEN CONG_IVR SHBT_MCI LPDN_PDEN GRAG_FINE GRAG_SAND GRAG_CLAY
    CMPG_MAXD CMPG_MCOP CBRG_NMC MCVG_NMC
"""
# These are seldom the field of a structural model, so they are suggested only if none of those can be fitted.
_MINOR_RESULTS = "IRES_IRES CORE_RQD GRAT_PERP GRAD_PERP GCHM_RESL CNMT_RESL ERES_RVAL ELRG_RVAL WGPT_RDNG IPID_RES"
MINOR_RESULTS = _MINOR_RESULTS.split()
TEST_RESULTS = _TEST_RESULTS.split() + MINOR_RESULTS

# Under a heading with one of these endings, each row may give another quantity or use another unit.
_MIXED_ENDINGS = ("RESL", "RVAL", "RTXT", "RDNG", "PERP")
# The headings of the same group that then say which.
_QUALIFIER_ENDINGS = ("CODE", "TYPE", "TTYP", "PARA", "MATX", "UNIT", "RUNI")
# These results mean something only with the kind of their wave, or with their probe and its increment.
_OTHER_QUALIFIERS = {"ISTA_WVL": ["ISTA_WVTY"], "DPRB_BLOW": ["DPRG_TYPE", "DPRB_INC"]}


def qualifier_headings(heading: str) -> list[str]:
    """Return the headings that may say what each value under `heading` is, such as a chemical's code and its unit."""
    group, _, ending = heading.partition("_")
    if ending not in _MIXED_ENDINGS:
        return _OTHER_QUALIFIERS.get(heading, [])
    # A percentage passing belongs to the size of its sieve.
    endings = ("SIZE",) if ending == "PERP" else _QUALIFIER_ENDINGS
    return [f"{group}_{ending}" for ending in endings]
