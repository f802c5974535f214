"""Cards and commands that are not taken: those that change nothing, and why others are left out."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MASS = "masses beside the material's own are not analysed"
ALTERS = _words("ALTER MALTER COMPILE RFALTER SUBDMAP RESTART")
# Their first four letters. Most ask for output; the dynamic ones act only in solutions that are reported.
HARMLESS_COMMANDS = _words("""
    ID TIME DIAG ASSI INIT NAST GEOM APP CEND ECHO MAXL LINE PAGE SET SETS OUTP POST PLOT SEAL SUPE AUTO SMET METH
    DISP VECT PRES VELO ACCE SPCF MPCF OLOA GPFO STRE ELST STRA FORC ELFO ESE EKE EDE GPST GPSD ELSD STRF GPKE ELSU
    SURF VOLU MEFF GROU WEIG MAXM SVEC SDIS NLST BOUT BCRE BGRE ELDA ENFO FLUX THER MPRE RESV RIGI FREQ OFRE OTIM TSTE
    SDAM DLOA CMET DESO DESS DESG DESV DSAP FORM SCRE SYSS RESU UNIT RESP DENS SHAP THIC CSTR CFAI HIST SHEL HDF5 MONI
""")
# These act only through the elements that use them.
PROPERTIES = _words("""
    PSOLID PSHELL PCOMP PCOMPG PCOMPP PCOMPS PCOMPLS PLSOLID PLPLANE PPLANE PSHEAR PBAR PBARL PBEAM PBEAML PBCOMP
    PBMSECT PBRSECT PBEND PROD PTUBE PBUSH PBUSHT PBUSH1D PELAS PELAST PDAMP PVISC PGAP PMASS PWELD PFAST
""")
MATERIALS = _words("MAT1 MAT2 MAT3 MAT8 MAT9 MAT9ORT MAT10 MAT11 MAT12 MATHE MATHP MATG MATORT")
# Loads that act only if a subcase selects their set.
OTHER_LOADS = _words("""
    RFORCE RFORCE1 RFORCE2 ACCEL ACCEL1 ACCEL2 PLOAD1 PLOAD3 PLOADX PLOADX1 PLOADE1 PLOADB3 PLOADSF SLOAD DAREA SPCR
    GMLOAD FORCEAX MOMAX PRESAX
""")
OTHER_SUPPORTS = _words("SPCAX GMSPC")
# These name no nodes or elements, so they suit any mesh.
MESHLESS = _words("""
    MAT4 MAT5 MATT1 MATT2 MATT4 MATT5 MATT8 MATT9 MATFT MATF MATFAT TABLED1 TABLED2 TABLED3 TABLED4 TABLEM1 TABLEM2
    TABLEM3 TABLEM4 TABLES1 TABLEST TABDMP1 TABRND1 EIGR EIGRL EIGRA EIGB EIGC FREQ FREQ1 FREQ2 FREQ3 FREQ4 FREQ5 TSTEP
    TSTEPNL NLPARM NLPCI NLSTEP NLOUT ITER DLOAD RLOAD1 RLOAD2 TLOAD1 TLOAD2 RANDPS LSEQ TEMPD NSMADD ECHOON ECHOOFF
    DOPTPRM DCONSTR DCONADD DSCREEN DEQATN DTABLE DRESP2 DESVAR DTPL DSIZE BCTPARA BCTPARM BGPARM MDLPRM DTI DEBUG
""")
HARMLESS = MESHLESS | _words("""
    TEMP TEMPP1 TEMPRB DEFORM DELAY DPHASE TIC DRESP1 SPOINT EPOINT SEQGP USET USET1 ASET ASET1 OMIT OMIT1 PLOTEL
    SUPORT1 NSM NSM1 NSML NSML1 DMIG SET2 GROUP DSHAPE DTPG MONPNT1 MONPNT2 MONPNT3
""")
HARMLESS_PARAMETERS = _words("""
    POST POSTEXT PRTMAXIM AUTOSPC PRGPST GRDPNT COUPMASS K6ROT SNORM SNORMPRT OGEOM OMACHPR OUGCORD OIBULK OMID OMAXR
    UNITSYS MAXRATIO BAILOUT EPZERO EPPRT NOCOMPS SRCOMPS NOFISR NEWSEQ DBALL DBCCONV DBCDIAG DBCOVWRT PATVER TINY
    CURV CURVPLOT G W3 W4 ALPHA1 ALPHA2 LFREQ HFREQ LMODES KDAMP RESVEC DDRMM MODACC CHECKEL CHECKMAT CHKELEM EFFMAS
    GPECT USETPRT USETSEL PRTCSTM PRTGPL PRTGPDT PRTBGPDT PRTEQXIN PRTGPTT PRTMGG PRTPG PRTRESLT OELMOPT OELMSET OGRDOPT
    OGRDSET OGPS OEF OES OQG OUG OPG OEE OGPF OUMU OSWPPT OSWELM NASPRT DESPCH OPTEXIT SIGMA TABS AUTOMSET AUTOMPC
    AUTOSPCR AUTOSPRT SPCGEN NOELOF NOELOP NOGPF S1 S1G S1M S1A S1AG S1AM EST WMODAL XFLAG IRES SOLLIB QUAD4TYP
    POSTOP2 OP2FMT PRTOU4 ELEMITER ITRFMT MPCX HASHASSM LANGLE FOLLOWK MECHFIX
""")
SWITCHES = {
    "INREL": ({"0"}, "inertia relief is not analysed"),
    "LGDISP": ({"0", "-1"}, "large displacements are not analysed"),
}

_BEAMS, _SPRINGS, _RIGID = "beams are not analysed", "springs are not analysed", "this rigid element is not analysed"
# The fields that name nodes, and the reason; none for elements without stiffness.
ELEMENTS: dict[str, tuple[slice, str]] = {
    **dict.fromkeys(("CBEND", "CBEAM3"), (slice(2, 6), _BEAMS)),
    "CTUBE": (slice(2, 4), _BEAMS),
    "CONROD": (slice(1, 3), _BEAMS),
    **dict.fromkeys(("CELAS1", "CELAS2"), (slice(2, 5, 2), _SPRINGS)),
    **dict.fromkeys(("CELAS3", "CELAS4"), (slice(0), _SPRINGS)),
    "CBUSH": (slice(2, 5), _SPRINGS),
    "CBUSH1D": (slice(2, 4), _SPRINGS),
    "CGAP": (slice(2, 5), "contact is not analysed"),
    "CSHEAR": (slice(2, 6), "shear panels are not analysed"),
    **dict.fromkeys(("CWELD", "CFAST", "CSEAM"), (slice(0), "fasteners are not analysed")),
    **dict.fromkeys(("CONM1", "CONM2"), (slice(1, 2), MASS)),
    **dict.fromkeys(("CMASS1", "CMASS2"), (slice(2, 5, 2), MASS)),
    **dict.fromkeys(("CDAMP1", "CDAMP2"), (slice(2, 5, 2), "")),
    "CVISC": (slice(2, 4), ""),
    **dict.fromkeys(("RROD", "RJOINT"), (slice(1, 3), _RIGID)),
    **dict.fromkeys(("RTRPLT", "RTRPLT1"), (slice(1, 4), _RIGID)),
    **dict.fromkeys(("RBE1", "RSPLINE", "RSSCON"), (slice(1, None), _RIGID)),
}
_REASONS = (
    ("CBAR|CBEAM|CROD", _BEAMS),
    ("BC.*|BG.*|BSURF.*|BLSEG|CONTACT|PCONT|TIE|SURF", "contact is not analysed"),
    ("MATS1|MATEP|CREEP|MATH[EP]|PLSOLID|PLPLANE", "nonlinear materials are not analysed"),
    ("MAT.*", "only isotropic materials are analysed"),
    ("PCOMP.*", "laminates are not analysed"),
    ("BEGIN|SE[A-Z]+|CSUPER|CSUPEXT", "superelements are not analysed"),
    ("SUPORT1?", "inertia relief is not analysed"),
    ("RFORCE.?", "centrifugal loads are not analysed"),
    ("NL[A-Z]+", "nonlinear analyses are not made"),
    ("STATSUB", "a preload's stiffness is not analysed"),
)


def reason(name: str) -> str:
    return next((text for pattern, text in _REASONS if re.fullmatch(pattern, name)), "it is not analysed")
